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
  std::vector<std::string> loops;  ///< Empty for all that the processor has.
  std::vector<int> qp_sizes = {4, 10, 30, 100};
  int steps = 0;  ///< 0 for the usual number, or for a study's own.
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

/// By the variables of Open MPI, of PMI and PMIx launchers, and of srun with either.
bool is_one_of_several_ranks();
/// Whether those are the arguments of a command that ranks share.
bool is_shared(const std::vector<std::string>& arguments);

void warn(const std::string& message);
/// To standard output, at once.
void print_line(const std::string& line);

/// What this program was built from and by. The build writes their values.
extern const char* const kCommit;
extern const char* const kCompiler;

/// The whole command, with the arguments after its name. It never throws.
int main(std::vector<std::string> arguments, detail::Cluster* cluster = nullptr);

/// Throws InputError unless --out names a new or empty folder.
void require_empty_folder(const std::filesystem::path& folder);

}  // namespace deepcgs::cli
