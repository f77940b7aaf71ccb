#include "src/diagnostics/self_test.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "src/backend/cuda_module.hpp"

namespace deepcgs::detail {
namespace {

CallCounts calls_so_far(const Backend& backend) {
  return backend.kind() == BackendKind::cuda ? cuda_module().call_counts() : CallCounts{};
}

std::string names_of(const CallCounts& calls) {
  std::vector<std::string> names;
  for (const auto& [name, count] : calls) names.push_back(name);
  return fmt::to_string(fmt::join(names, ", "));
}

}  // namespace

bool self_test(Backend& backend, bool with_large_checks,
               const std::function<void(const std::string&)>& print) {
  const bool on_gpu = backend.kind() == BackendKind::cuda;
  std::vector<SelfCheck> checks = qp_checks();
  std::ranges::move(loop_checks(backend.capabilities()), std::back_inserter(checks));
  std::stable_partition(checks.begin(), checks.end(),
                        [](const SelfCheck& check) { return !check.large; });
  const CallCounts at_start = calls_so_far(backend);
  bool passed = true;
  for (const SelfCheck& check : checks) {
    if (check.large && !with_large_checks) continue;
    const CallCounts before = calls_so_far(backend);
    Finding finding;
    try {
      finding = check.run(backend);
    } catch (const BackendError& error) {
      // After a kernel's fault the device refuses all further work.
      print(fmt::format("{:<62} FAILED\n  {}", check.name, error.what()));
      return false;
    }
    const CallCounts ran = calls_since(before, calls_so_far(backend));
    for (const std::string& name : check.calls) {
      if (on_gpu && finding.fault.empty() && !ran.contains(name))
        finding.fault = name + " did not run";
    }
    print(fmt::format("{:<62} error {:8.1e}, limit {:g}: {}", check.name, finding.error,
                      finding.tolerance, finding.passed() ? "ok" : "FAILED"));
    if (finding.passed()) continue;
    passed = false;
    if (!finding.fault.empty()) print("  " + finding.fault);
    if (on_gpu) print("  It ran these kernels and routines: " + names_of(ran));
  }
  if (!on_gpu) return passed;
  CallCounts idle = calls_so_far(backend);
  const CallCounts ran = calls_since(at_start, idle);
  std::erase_if(idle, [&](const auto& entry) { return ran.contains(entry.first); });
  print(idle.empty() ? "All the kernels and library routines ran: " + names_of(ran)
                     : "No check ran " + names_of(idle) + ": FAILED");
  return passed && idle.empty();
}

}  // namespace deepcgs::detail
