#pragma once

// The subcommands. Each prints its results and returns the exit status.

#include <string>
#include <vector>

#include "deepcgs/design.hpp"
#include "deepcgs/log.hpp"
#include "deepcgs/study.hpp"
#include "src/study/run/cluster.hpp"

namespace deepcgs::cli {

enum ExitStatus { kDone = 0, kSomeFailed = 1, kBadInput = 2, kNoBackend = 3, kInterrupted = 130 };

struct RunArguments {
  std::string file;
  StudyOptions options;
  bool dry_run = false;
};

struct CheckArguments {
  std::string file;
  LogOptions columns;
  int t_ini = 0;
  int horizon = 0;
  bool json = false;
};

struct DesignArguments {
  std::string file;
  std::string out;
  LogOptions columns;
  std::vector<std::string> tracked;
  std::vector<double> u_min;
  std::vector<double> u_max;
  std::vector<std::string> assignments;
  double sample_time = 0;
  DesignOptions options;
};

struct BenchArguments {
  BackendKind backend = BackendKind::automatic;
  int threads = 0;
  std::vector<int> batches;
  std::vector<int> columns = {450, 891};
  std::vector<std::string> forms = {"rows", "columns"};
  /// The kinds of closed loop to time. An empty list means all that the back end supports.
  std::vector<std::string> loops;
  std::vector<int> qp_sizes = {4, 10, 30, 100};
  /// The number of steps to time. With 0, the default or the study's own number is used.
  int steps = 0;
  int repeats = 5;
  bool json = false;
  std::filesystem::path study;
  std::vector<std::string> overrides;
  std::filesystem::path out;
  std::filesystem::path compare;
  std::vector<std::string> words;  ///< The command line, for the record.
};

int run(RunArguments arguments, detail::Cluster* cluster);
int tune(RunArguments arguments, detail::Cluster* cluster);
int verify(RunArguments arguments, detail::Cluster* cluster);
int check(const CheckArguments& arguments);
int design(const DesignArguments& arguments);
int selftest(BackendKind backend);
int bench(const BenchArguments& arguments);

/// Whether this process is one of several MPI ranks, according to the environment variables that
/// Open MPI, PMI, PMIx and srun set.
bool is_one_of_several_ranks();
/// Whether the arguments name a command whose work MPI ranks can share.
bool is_shared(const std::vector<std::string>& arguments);

void warn(const std::string& message);
/// Prints a line to standard output, and flushes it.
void print_line(const std::string& line);

/// The commit and the compiler of this build. The build system writes their values.
extern const char* const kCommit;
extern const char* const kCompiler;

/// Runs the command and returns its exit status. `arguments` excludes the program's name. The
/// function never throws.
int main(std::vector<std::string> arguments, detail::Cluster* cluster = nullptr);

/// Throws InputError unless --out names a new or empty folder.
void require_empty_folder(const std::filesystem::path& folder);

}  // namespace deepcgs::cli
