#include "kernels/base/interrupt.hpp"
#include "python/bindings/bindings.hpp"
#include "src/cli/commands.hpp"
#include "src/study/config/ranking.hpp"
#include "src/study/run/mpi_cluster.hpp"
#include "src/study/tune/tune.hpp"
#include "src/study/verify/verify.hpp"

namespace deepcgs::python {
namespace {

/// Returns a pointer to the object that threads can copy and destroy without holding the GIL.
std::shared_ptr<PyObject> shared(nb::object object) {
  return {object.release().ptr(), [](PyObject* own) {
            const nb::gil_scoped_acquire held;
            Py_DECREF(own);
          }};
}

/// Implements the cluster's MPI calls through a communicator of mpi4py.
class PythonCluster final : public detail::MpiCluster {
 public:
  PythonCluster(nb::handle world, int local_rank, int local_size)
      : MpiCluster(nb::cast<int>(world.attr("rank")), nb::cast<int>(world.attr("size")),
                   {local_rank, local_size}),
        world_(nb::borrow(world)) {}

 private:
  static Request tester(nb::object request) {
    return [own = shared(std::move(request))] {
      const nb::gil_scoped_acquire held;
      return nb::cast<bool>(nb::handle(own.get()).attr("Test")());
    };
  }

  Request start_send(int rank, const std::string& bytes) override {
    const nb::gil_scoped_acquire held;
    return tester(world_.attr("Isend")(nb::bytes(bytes.data(), bytes.size()), rank));
  }
  Request start_receive(int rank, std::string& bytes) override {
    const nb::gil_scoped_acquire held;
    const nb::ndarray<nb::numpy, std::uint8_t> view(bytes.data(), {bytes.size()});
    return tester(world_.attr("Irecv")(nb::cast(view, nb::rv_policy::reference), rank));
  }
  std::optional<std::pair<int, int>> probe() override {
    const nb::gil_scoped_acquire held;
    if (!nb::cast<bool>(world_.attr("Iprobe")(nb::arg("status") = status_))) return std::nullopt;
    return std::pair(nb::cast<int>(status_.attr("source")), nb::cast<int>(status_.attr("count")));
  }
  Request start_barrier() override { return tester(world_.attr("Ibarrier")()); }
  void abort(int status) override { world_.attr("Abort")(status); }

  nb::object world_;
  nb::object status_ = nb::module_::import_("mpi4py.MPI").attr("Status")();
};

/// The deepest nesting that a study may have. The limit also stops the recursion on a dictionary
/// that contains itself.
constexpr int kDeepestKey = 32;

detail::Value study_value(nb::handle given, const std::string& subject, const char* where);

detail::Value bare_value(nb::handle given, const std::string& subject, const char* where) {
  using detail::Value;
  // A Constraint becomes a table of its fields.
  if (nb::hasattr(given, "_given")) return study_value(given.attr("_given")(), subject, where);
  if (nb::hasattr(given, "tolist")) return study_value(given.attr("tolist")(), subject, where);
  if (nb::hasattr(given, "__fspath__"))
    return study_value(given.attr("__fspath__")(), subject, where);
  if (nb::isinstance<nb::str>(given)) return Value::of(nb::cast<std::string>(given));
  if (nb::isinstance<nb::bool_>(given)) return Value::of(nb::cast<bool>(given));
  if (nb::isinstance<nb::float_>(given)) return Value::of(nb::cast<double>(given));
  if (std::int64_t whole = 0; nb::try_cast(given, whole)) return Value::of(whole);
  Value value;
  if (nb::hasattr(given, "keys")) {
    for (const nb::handle name : given)
      value.put(nb::str(name).c_str(),
                study_value(given[name], subject + "." + nb::str(name).c_str(), where));
    return value;
  }
  if (PySequence_Check(given.ptr()) == 0 || nb::isinstance<nb::bytes>(given))
    throw InputError(subject + " cannot hold " + nb::repr(given).c_str());
  value = Value::list();
  for (const nb::handle item : given)
    value.items.push_back(
        study_value(item, subject + "." + std::to_string(value.items.size()), where));
  return value;
}

detail::Value study_value(nb::handle given, const std::string& subject, const char* where) {
  if (std::ranges::count(subject, '.') > kDeepestKey)
    throw InputError("the study is nested too deeply");
  detail::Value value = bare_value(given, subject, where);
  value.where = where;
  return value;
}

using RowMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// `maker` is a borrowed handle, because the options are copied on threads that do not hold the
/// GIL.
LawStep start_law(nb::handle maker, const LawSetup& setup) {
  const nb::gil_scoped_acquire held;
  nb::list records;
  for (const Record& record : setup.records) records.append(as_tuple(record));
  nb::dict parameters;
  for (const auto& [name, value] : setup.parameters) parameters[name.c_str()] = value;
  nb::dict fields;
  fields["loops"] = setup.loops;
  fields["sample_time"] = setup.sample_time;
  fields["t_ini"] = setup.t_ini;
  fields["horizon"] = setup.horizon;
  fields["u_min"] = Eigen::VectorXd(setup.u_min);
  fields["u_max"] = Eigen::VectorXd(setup.u_max);
  fields["du_min"] = Eigen::VectorXd(setup.du_min);
  fields["du_max"] = Eigen::VectorXd(setup.du_max);
  fields["records"] = records;
  fields["parameters"] = parameters;
  return [law = shared(maker(fields))](const LawInputs& now) {
    const nb::gil_scoped_acquire again;
    nb::dict inputs;
    inputs["t"] = now.t;
    inputs["signals"] = Eigen::VectorXd(now.signals);
    for (const auto& [name, rows] : {std::pair{"u", &now.u},
                                     {"y", &now.y},
                                     {"u_past", &now.u_past},
                                     {"y_past", &now.y_past},
                                     {"preview", &now.preview},
                                     {"forecast", &now.forecast}})
      inputs[name] = RowMatrix(*rows);
    return nb::cast<Eigen::MatrixXd>(nb::handle(law.get())(inputs));
  };
}

/// Builds the options of a study from a dictionary, which must outlive the result.
StudyOptions study_options(const nb::dict& fields) {
  StudyOptions options;
  read(fields, "out", options.out);
  for (const auto [key, value] : nb::cast<nb::dict>(fields["overrides"])) {
    const std::string name = nb::str(key).c_str();
    options.overrides.push_back(
        name + "=" + detail::to_inline_toml(study_value(value, "overrides: " + name, "")));
  }
  SolverSettings place;
  read(fields, detail::solver_options(place));
  options.backend = place.backend;
  options.threads = place.threads;
  read(fields, "resume", options.resume);
  read(fields, "replay", options.replay);
  for (const auto [name, plant] : nb::cast<nb::dict>(fields["plants"]))
    options.plants[nb::cast<std::string>(name)] = plant_of(plant);
  for (const auto [name, maker] : nb::cast<nb::dict>(fields["laws"]))
    options.laws[nb::cast<std::string>(name)] = std::bind_front(start_law, maker);
  if (const nb::object earlier = fields["reuse"]; !earlier.is_none())
    read(fields, "reuse", options.reuse);
  if (const nb::object given = fields["controller"]; !given.is_none())
    options.controller = &nb::cast<SharedController&>(given).controller;
  options.on_warning = [&](const std::string& warning) {
    const nb::gil_scoped_acquire held;
    fields["on_warning"](warning);
  };
  options.on_progress = [&](const StudyProgress& progress) {
    const nb::gil_scoped_acquire held;
    fields["on_progress"](progress.fraction, progress.seconds_remaining);
  };
  return options;
}

/// Calls work(document, folder, options, launch) for a study's path or its dictionary.
template <class Work>
auto with_study(nb::handle study, const nb::dict& fields, const Work& work) {
  const StudyOptions options = study_options(fields);
  // A missing GPU causes no warning unless the user asked for one. Hints are not warnings either,
  // because they must not stop a program that turns warnings into errors.
  const detail::Launch launch{nb::cast<PythonCluster*>(fields["cluster"]), false,
                              [&](const std::string& text) {
                                const nb::gil_scoped_acquire held;
                                fields["on_hint"](text);
                              }};
  std::filesystem::path file;
  const bool is_file = nb::try_cast(study, file);
  if (!is_file && !nb::hasattr(study, "keys"))
    throw InputError("the study must be a path or a dictionary");
  detail::Value given = is_file ? detail::Value() : study_value(study, "study", "the study");
  return without_gil([&] {
    return work(is_file ? detail::read_study_document(file, options)
                        : detail::with_overrides(std::move(given), options),
                file.parent_path(), options, launch);
  });
}

void run_runs(nb::handle study, const nb::dict& fields) {
  with_study(study, fields,
             [](detail::Value document, const std::filesystem::path& folder,
                const StudyOptions& options, const detail::Launch& launch) {
               return detail::run_study({std::move(document), folder, options}, options, launch);
             });
}

nb::tuple run_search(nb::handle study, const nb::dict& fields) {
  const TuneResult r = with_study(study, fields, detail::tune);
  nb::dict best;
  for (const auto& [key, value] : r.best) best[key.c_str()] = value;
  return nb::make_tuple(best, r.score, r.fresh_score, r.start_score, r.fresh_start_score,
                        r.within_limits);
}

void run_verification(nb::handle study, const nb::dict& fields) {
  with_study(study, fields, detail::verify);
}

int run_command(const std::vector<std::string>& arguments, PythonCluster* cluster) {
  // The command watches for signals in its own way, and the interpreter may outlive it.
  const detail::InterruptHook own_hook = detail::set_interrupt_hook(nullptr);
  const int status = without_gil([&] { return cli::main(arguments, cluster); });
  detail::set_interrupt_hook(own_hook);
  return status;
}

/// Opens an FMU through the Python package, which keeps the plant's fields alive.
Plant open_fmu(const std::filesystem::path& file) {
  const nb::gil_scoped_acquire held;
  const nb::object found = nb::module_::import_("deepcgs._plant").attr("fmu_for_study")(file);
  if (nb::isinstance<nb::str>(found)) throw InputError(nb::cast<std::string>(found));
  return plant_of(found);
}

}  // namespace

void bind_studies(nb::module_& module) {
  detail::set_fmu_opener(open_fmu);
  nb::class_<PythonCluster>(module, "Cluster")
      .def(nb::init<nb::handle, int, int>())
      .def("leave", [](PythonCluster& cluster, int status, const nb::callable& explain) {
        cluster.leave(status, [&] { explain(); });
      });
  module.def("run_study", run_runs);
  module.def("tune", run_search);
  module.def("verify", run_verification);
  module.def("pareto_metrics", [](const std::filesystem::path& folder,
                                  const detail::Names& columns) {
    const detail::Ranking ranking(detail::read_toml(folder / "study.toml"), columns);
    return detail::Names{ranking.metrics[ranking.pareto[0]], ranking.metrics[ranking.pareto[1]]};
  });
  module.def("main", run_command, nb::arg(), nb::arg().none());
  module.def("is_shared_command", cli::is_shared);
  module.def("is_one_of_several_ranks", cli::is_one_of_several_ranks);
  module.def("rank_patience", [] { return detail::rank_patience().count(); });
}

}  // namespace deepcgs::python
