#pragma once

// One point of a study's grid, read and checked.

#include <array>
#include <optional>
#include <set>

#include "deepcgs/log.hpp"
#include "deepcgs/options.hpp"
#include "src/options/table.hpp"
#include "src/sim/experiment.hpp"
#include "src/sim/loop_timer.hpp"
#include "src/study/config/library.hpp"
#include "src/study/config/monte_carlo.hpp"
#include "src/study/config/waveform.hpp"

namespace deepcgs::detail {

inline constexpr std::array kPlantModels = {"cargo-ship", "mariner", "ph-reactor", "state-space",
                                            "fitted",     "fmu",     "equations"};

/// Opens an FMU, or throws InputError. The Python package sets the opener when it loads, since FMUs
/// are run by FMPy.
using FmuOpener = Plant (*)(const std::filesystem::path& file);
void set_fmu_opener(FmuOpener opener);

struct ScenarioPlan {
  int steps = 0;
  int kept_trajectories = 0;
  int preview = 0;
  bool forecast = false;
  std::vector<double> state;
  std::vector<double> input;
  std::vector<std::optional<Waveform>> references;  ///< One for each output.
  std::vector<Waveform> disturbances;               ///< One for each input.
  Names signal_names;  ///< The signals that the plant reads come first.
  std::vector<Waveform> signals;
  /// Each list is empty if the study neither sets nor draws such instruments.
  std::vector<Sensor> sensors;
  std::vector<Actuator> actuators;

  /// Non-zero for each output that has a reference. The built-in metrics cover these outputs.
  std::vector<int> tracked() const;
};

struct DataPlan {
  struct Labelled {
    Experiment experiment;
    std::vector<double> signals;
    std::optional<int> region;
    std::optional<Trend> trend;
  };
  std::vector<Labelled> experiments;
  std::vector<std::filesystem::path> files;
  LogOptions columns;
  /// Set by `controller.file`. The saved controller then supplies the records, and there are no
  /// experiments or files.
  std::shared_ptr<const SavedController> saved;
  std::filesystem::path saved_file;
  std::uint64_t seed = 0;
  std::vector<double> noise;
  bool allow_weak_excitation = false;
  bool save = false;
};

struct Setup {
  Plant plant;
  std::filesystem::path plant_file;  ///< The file of an FMU, or empty.
  double sample_time = 0;
  ScenarioPlan scenario;
  std::string method;
  /// Set if the method is a user's control law. The options then only give its windows and limits.
  LawMaker law;
  std::map<std::string, double> law_parameters;
  ControllerOptions options;
  Schedule schedule;
  std::vector<double> tuning;  ///< A flat LoopTuning.
  DataPlan data;
  MonteCarloPlan monte_carlo;
  Names metric_names;
  std::shared_ptr<const MetricProgram> metrics;  ///< Null if the study has no metrics of its own.
  Names warnings;
  std::set<std::string> used_lets;
  std::string place;  ///< The text of Grid::place_of() for this point.

  /// Setups with equal keys can share a bank, a program and a batch, respectively.
  std::string bank_key;
  std::string program_key;
  std::string batch_key;
  /// Equal for setups that differ only in their data, weights and plant parameters. On a GPU such
  /// setups share a batch, if their programs can be joined.
  std::string shape_key;

  /// Whether the draws are fast loops on the same data, which gain from advancing together.
  bool shares_projections() const {
    return options.solver.accuracy == Accuracy::fast && !monte_carlo.redraws_data();
  }
  /// The number of runs that a CPU worker advances together, if they share their data.
  int cpu_group() const;
  /// Whether a GPU is likely to run each loop on a single thread.
  bool has_small_loops() const;
  Dimensions dimensions() const;
  std::shared_ptr<const ScenarioTables> tables() const;
  /// Returns the start of a loop, given a value for each of MonteCarloPlan::draws and the seed of
  /// its noise.
  LoopStart start(const Eigen::RowVectorXd& drawn, Random seed) const;
  LoopStart start(int draw) const {
    return start(monte_carlo.sample(monte_carlo.seed_of(draw)), monte_carlo.seed_of(draw));
  }
  /// Returns the draws as loops of `program`, grouped as a study with `cpu_workers` would group
  /// them.
  LoopSet loop_set(std::shared_ptr<const Program> program, int cpu_workers) const;
  /// Returns loops under the user's control law, with the data of `seed`. The back end must be the
  /// CPU.
  std::unique_ptr<ClosedLoops> law_loops(Backend& backend,
                                         std::shared_ptr<const ScenarioTables> tables, Random seed,
                                         int capacity, Names& warnings) const;
  std::vector<Record> records(Random seed, std::vector<std::string>& warnings) const;
  std::vector<const Waveform*> waveforms() const;
  std::vector<std::filesystem::path> files() const;
};

/// Throws InputError if the workers cannot each hold a run in memory. The message gives the size
/// and the key that causes it.
void require_memory(const Setup& setup, int workers);

/// The top level of a study, which holds its tables and the format version.
Section top_level(Value& document);

/// Reads a setup, and fills the defaults into the document. Paths are relative to `folder`.
/// Formulas in the names of [let] are replaced by their values, which restore_formulas() undoes.
Setup read_setup(Value& document, const std::filesystem::path& folder, const StudyLibrary& library);

// Each of these readers needs the results of those before it. read_plant() takes the document,
// because a plant's equations may read any of the scenario's signals.
void read_plant(const Field& table, const std::filesystem::path& folder,
                const std::map<std::string, Plant>& plants, const Value& document, Setup& setup);
void read_scenario(const Field& table, const std::filesystem::path& folder, Setup& setup);
void read_schedule(const Field& table, Setup& setup);
void read_controller(const Field& table, const StudyLibrary& library, Setup& setup);
void read_data(const Field& table, const std::filesystem::path& folder, Setup& setup);
/// Replaces the three readers above for a study that has `controller.file`.
void read_saved_controller(const Section& top, const std::filesystem::path& folder,
                           const StudyLibrary& library, Setup& setup);
void read_instruments(const Section& top, Setup& setup);
void read_monte_carlo(const Field& table, const std::filesystem::path& folder,
                      const StudyLibrary& library, Setup& setup);
void read_metrics(const std::optional<Field>& table, Setup& setup);

/// Whether the name appears in a formula of the document's metrics.
bool is_in_metrics(const Value& document, const std::string& name);

/// Reads controller.law. If controller.method names a control law, this also removes `method` from
/// the options.
void read_law(const Section& section, const StudyLibrary& library, Options& options, Setup& setup);

/// Checks the options and the schedule that have been read from that section, and fills in
/// Setup::tuning.
void validate_controller(const Section& section, Setup& setup);

/// The field, or its entry for one region if it is written { by_region = [...] }.
Field for_region(const Field& field, int region, int regions);

}  // namespace deepcgs::detail
