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

/// The Python package sets one as it loads, since it is FMPy that runs them. It throws InputError.
using FmuOpener = Plant (*)(const std::filesystem::path& file);
void set_fmu_opener(FmuOpener opener);

struct ScenarioPlan {
  int steps = 0;
  int kept_trajectories = 0;
  int preview = 0;
  bool forecast = false;
  std::vector<double> state;
  std::vector<double> input;
  std::vector<std::optional<Waveform>> references;  ///< By output.
  std::vector<Waveform> disturbances;               ///< By input.
  Names signal_names;                               ///< The plant's own come first.
  std::vector<Waveform> signals;
  /// Each is empty if the study neither sets nor draws any.
  std::vector<Sensor> sensors;
  std::vector<Actuator> actuators;

  /// Non-zero for each output that has a reference. The built-in metrics cover those.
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
  /// With `controller.file`, it has the records, and there are no experiments or files.
  std::shared_ptr<const SavedController> saved;
  std::filesystem::path saved_file;
  std::uint64_t seed = 0;
  std::vector<double> noise;
  bool allow_weak_excitation = false;
  bool save = false;
};

struct Setup {
  Plant plant;
  std::filesystem::path plant_file;  ///< May be empty.
  double sample_time = 0;
  ScenarioPlan scenario;
  std::string method;
  /// It is set if the method is a law of the user's. The options then only size what that sees.
  LawMaker law;
  std::map<std::string, double> law_parameters;
  ControllerOptions options;
  Schedule schedule;
  std::vector<double> tuning;  ///< A flat LoopTuning.
  DataPlan data;
  MonteCarloPlan monte_carlo;
  Names metric_names;
  std::shared_ptr<const MetricProgram> metrics;  ///< It is null if there are none.
  Names warnings;
  std::set<std::string> used_lets;
  std::string place;  ///< Grid::place_of() its point.

  /// Equal for setups that can share a bank, a program, and a batch.
  std::string bank_key;
  std::string program_key;
  std::string batch_key;
  /// Equal for those that differ only in their data, weights and plant parameters. On a GPU they
  /// share a batch, if their programs join.
  std::string shape_key;

  /// Whether its draws are fast loops on the same data, which gain from advancing together.
  bool shares_metrics() const {
    return options.solver.accuracy == Accuracy::fast && !monte_carlo.redraws_data();
  }
  /// The runs that a CPU worker advances together, where they share their data.
  int cpu_group() const;
  /// Whether a GPU is likely to give each of its loops one thread.
  bool has_small_loops() const;
  Dimensions dimensions() const;
  std::shared_ptr<const ScenarioTables> tables() const;
  /// A loop with a given value for each of MonteCarloPlan::draws, and with that seed for its noise.
  LoopStart start(const Eigen::RowVectorXd& drawn, Random seed) const;
  LoopStart start(int draw) const {
    return start(monte_carlo.sample(monte_carlo.seed_of(draw)), monte_carlo.seed_of(draw));
  }
  /// Its draws as loops of that program, grouped as that many CPU workers of a study group them.
  LoopSet loop_set(std::shared_ptr<const Program> program, int cpu_workers) const;
  /// Loops under its law, with the data of that seed. The back end must be the CPU's.
  std::unique_ptr<ClosedLoops> law_loops(Backend& backend,
                                         std::shared_ptr<const ScenarioTables> tables, Random seed,
                                         int capacity, Names& warnings) const;
  std::vector<Record> records(Random seed, std::vector<std::string>& warnings) const;
  std::vector<const Waveform*> waveforms() const;
  std::vector<std::filesystem::path> files() const;
};

/// Throws InputError, with the key to blame and the size, if that many workers could not each hold
/// a run.
void require_memory(const Setup& setup, int workers);

/// The tables of a study, and the format version beside them.
Section top_level(Value& document);

/// Fills the defaults into the document. Paths in it are relative to `folder`. It leaves numbers in
/// place of the formulas in [let], which restore_formulas() undoes.
Setup read_setup(Value& document, const std::filesystem::path& folder, const StudyLibrary& library);

// Each table's reader needs those before it.
/// Equations may read any of the document's signals.
void read_plant(const Field& table, const std::filesystem::path& folder,
                const std::map<std::string, Plant>& plants, const Value& document, Setup& setup);
void read_scenario(const Field& table, const std::filesystem::path& folder, Setup& setup);
void read_schedule(const Field& table, Setup& setup);
void read_controller(const Field& table, const StudyLibrary& library, Setup& setup);
void read_data(const Field& table, const std::filesystem::path& folder, Setup& setup);
/// In place of those three, for a study that has `controller.file`.
void read_saved_controller(const Section& top, const std::filesystem::path& folder,
                           const StudyLibrary& library, Setup& setup);
void read_instruments(const Section& top, Setup& setup);
void read_monte_carlo(const Field& table, const std::filesystem::path& folder,
                      const StudyLibrary& library, Setup& setup);
void read_metrics(const std::optional<Field>& table, Setup& setup);

/// Whether a formula of the document's metrics has that name in it.
bool is_in_metrics(const Value& document, const std::string& name);

/// Reads controller.law. If controller.method names a law, it also takes that out of the options.
void read_law(const Section& section, const StudyLibrary& library, Options& options, Setup& setup);

/// Checks the options and the schedule that have been read from that section, and fills in
/// Setup::tuning.
void validate_controller(const Section& section, Setup& setup);

/// The field, or its entry for one region if it is written { by_region = [...] }.
Field for_region(const Field& field, int region, int regions);

}  // namespace deepcgs::detail
