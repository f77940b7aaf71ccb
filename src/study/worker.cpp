#include "src/study/worker.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <chrono>

#include "src/study/result_rows.hpp"

namespace deepcgs::detail {
namespace {

constexpr int kGpuChunk = 4096;
constexpr int kCpuChunk = 4096;
/// Long enough to hide the exchange, and short enough to keep the workers evenly loaded.
constexpr std::chrono::milliseconds kChunkTime{100};

}  // namespace

Worker::Worker(Workshop& workshop, std::unique_ptr<Backend> backend)
    : workshop_(&workshop), backend_(std::move(backend)) {}

void Worker::work(Exchange& exchange) {
  try {
    for (int size = 1; !workshop_->stopping;) {
      const std::vector<std::int64_t> numbers =
          exchange.take(backend_->is_cuda() ? kGpuChunk : size);
      if (numbers.empty()) return;
      const auto start = std::chrono::steady_clock::now();
      work_on(numbers, exchange);
      size = std::clamp(std::chrono::steady_clock::now() - start < kChunkTime ? 2 * size : size / 2,
                        1, kCpuChunk);
    }
  } catch (const Stopped&) {
    under_way_ = 0;
  }
}

void Worker::refuse(std::int64_t run, const std::string& method, const char* cause,
                    Exchange& exchange) const {
  workshop_->warnings.add(fmt::format("run {}: {}", run, cause));
  LoopOutcome outcome;
  outcome.status = "bad_input";
  const RunResult result{run, true, summary_row(workshop_->study, run, method, {}, outcome), {}};
  exchange.deliver({&result, 1});
}

void Worker::work_on(const std::vector<std::int64_t>& numbers, Exchange& exchange) {
  const StudyFile& study = workshop_->study;
  std::map<std::string, std::vector<Run>> batches;
  for (const std::int64_t number : numbers) {
    try {
      if (point_ != number / study.draws())
        setup_ = std::make_shared<Setup>(study.setup(number / study.draws()));
      point_ = number / study.draws();
      const auto draw = static_cast<int>(number % study.draws());
      batches[setup_->batch_key + draw_key(*setup_, draw)].push_back({number, draw, setup_});
    } catch (const InputError& error) {
      refuse(number, "", error.what(), exchange);
    }
  }
  for (const auto& [key, runs] : batches) {
    try {
      const int wanted = backend_->is_cuda() ? static_cast<int>(runs.size()) : 1;
      if (key != batch_key_ || 2 * loops_->capacity() < wanted) prepare(runs.front(), wanted);
      batch_key_ = key;
    } catch (const InputError& error) {
      for (const Run& run : runs) refuse(run.number, run.setup->method, error.what(), exchange);
      continue;
    }
    const std::size_t capacity = loops_->capacity();
    for (std::size_t first = 0; first < runs.size(); first += capacity) {
      simulate(std::span(runs).subspan(first, std::min(capacity, runs.size() - first)), exchange);
    }
  }
}

void Worker::prepare(const Run& first, int count) {
  batch_key_.clear();
  loops_.reset();
  const Setup& setup = *first.setup;
  const std::shared_ptr<const Program> program = workshop_->programs.program(setup, first.draw);
  course_ = setup.course();
  loops_ = std::make_unique<ClosedLoops>(
      *backend_, program, setup.options.solver, setup.plant, course_,
      items_that_fit(*backend_, ClosedLoops::bytes_per_loop(*program), count));
}

void Worker::simulate(std::span<const Run> runs, Exchange& exchange) {
  const StudyFile& study = workshop_->study;
  std::vector<LoopStart> starts;
  std::vector<std::vector<double>> drawn(runs.size());
  for (std::size_t k = 0; k < runs.size(); ++k) {
    starts.push_back(runs[k].setup->start(runs[k].draw, drawn[k]));
    starts.back().record = workshop_->keep_all || study.keeps_trajectory(runs[k].number);
  }
  const double share = static_cast<double>(runs.size()) / course_->steps;
  const std::vector<LoopOutcome> outcomes = loops_->run(starts, [&](double /*seconds*/) {
    if (workshop_->stopping.load(std::memory_order_relaxed)) throw Stopped{};
    under_way_.store(under_way() + share, std::memory_order_relaxed);
  });
  std::vector<RunResult> results;
  for (std::size_t k = 0; k < runs.size(); ++k) {
    const Setup& setup = *runs[k].setup;
    results.push_back({runs[k].number, outcomes[k].status != "ok",
                       summary_row(study, runs[k].number, setup.method, drawn[k], outcomes[k]),
                       starts[k].record ? trajectory_csv(setup, *course_, outcomes[k]) : ""});
  }
  exchange.deliver(results);
  under_way_ = 0;
}

}  // namespace deepcgs::detail
