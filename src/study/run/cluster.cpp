#include "src/study/run/cluster.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <cstdlib>
#include <fstream>
#include <thread>

namespace deepcgs::detail {
namespace {

constexpr double kUsualPatience = 30;

std::atomic<bool> a_rank_is_lost{false};

}  // namespace

std::chrono::duration<double> rank_patience() {
  const char* given = std::getenv("DEEPCGS_RANK_TIMEOUT");
  const double seconds = given != nullptr ? std::strtod(given, nullptr) : kUsualPatience;
  if (!(seconds > 0 && seconds <= 1e6))
    throw InputError("DEEPCGS_RANK_TIMEOUT must be a number of seconds, above 0 and up to 1e6");
  return std::chrono::duration<double>(seconds);
}

RankLost::RankLost(int rank, const std::string& host)
    : std::runtime_error(fmt::format(
          "rank {}{} has not been heard from for {:g} s, so its machine or the network has failed",
          rank, host.empty() ? "" : " on " + host, rank_patience().count())) {
  a_rank_is_lost = true;
}

void release_launcher() {
  const pid_t parent = getppid();
  std::string name;
  std::ifstream(fmt::format("/proc/{}/comm", parent)) >> name;
  const auto is = [&](const char* launcher) { return name.starts_with(launcher); };
  if (!a_rank_is_lost || std::getenv("OMPI_COMM_WORLD_SIZE") == nullptr ||
      !(is("mpirun") || is("mpiexec") || is("orterun") || is("orted") || is("prterun")))
    return;
  for (int signals = 0; signals < 3 && getppid() == parent; ++signals) {
    kill(parent, SIGINT);
    std::this_thread::sleep_for(std::chrono::milliseconds(100));
  }
}

}  // namespace deepcgs::detail
