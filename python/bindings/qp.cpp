// The solve functions first receive the user's arguments unchanged. They return None unless the
// arrays already have the expected layout and the work is brief. The package then converts the
// arguments, and calls again with `checked` set.

#include <nanobind/stl/string_view.h>

#include "python/bindings/buffers.hpp"
#include "src/solver/qp_engine.hpp"

namespace deepcgs::python {
namespace {

using detail::QpEngine;
using Eigen::Index;

/// Work that is estimated to take less than this needs no progress display, even if the
/// interior-point method takes over.
constexpr double kBriefSeconds = 0.02;

struct QpSettings {
  SolverSettings solver;
  QpMethod method = QpMethod::automatic;
};

/// The argument P or A, which may be None.
class Matrices : public ArrayBuffer {
 public:
  explicit Matrices(nb::handle object) : ArrayBuffer(object), given_(!object.is_none()) {
    if (holds_doubles(2))
      stack_.emplace(data(), length(2), length(1), length(0),
                     MatrixStack::Strides{length(1) * length(0), length(0), 1});
  }
  bool is_regular() const { return stack_ ? stack_->size() > 0 : !given_; }
  bool is_batched() const { return axes() == 3; }
  const MatrixStack* stack() const { return stack_ ? &*stack_ : nullptr; }

 private:
  bool given_;
  std::optional<MatrixStack> stack_;
};

/// The argument q, l or u. None or a number stands for `size` equal entries.
class Vectors : public ArrayBuffer {
 public:
  Vectors(nb::handle object, Index size, std::optional<double> absent)
      : ArrayBuffer(object), size_(size) {
    if (!absent || !(object.is_none() || PyFloat_CheckExact(object.ptr()))) return;
    filled_ =
        Eigen::VectorXd::Constant(size, object.is_none() ? *absent : nb::cast<double>(object));
  }
  bool is_regular(Index count) const {
    return filled_ ||
           (holds_doubles(1) && length(0) == size_ && (length(1) == 1 || length(1) == count));
  }
  bool is_batched() const { return axes() == 2; }
  Eigen::Map<const Eigen::MatrixXd> columns() const {
    if (filled_) return {filled_->data(), size_, 1};
    return {data(), length(0), length(1)};
  }

 private:
  Index size_;
  std::optional<Eigen::VectorXd> filled_;
};

struct SolvedQps {
  std::shared_ptr<const detail::SolvedQps> native;
  bool batched;

  int count() const { return native->answers->count; }

  /// Returns a new array with these lengths, preceded by the batch axis if there is one.
  template <class T = double, class... Lengths>
  NewArray<T> new_array(Lengths... lengths) const {
    return NewArray<T>(batched ? nb::make_tuple(count(), lengths...) : nb::make_tuple(lengths...));
  }

  nb::object vectors(const detail::Buffer<double>& from, int length) const {
    const NewArray copy = new_array(length);
    std::copy_n(from.data(), from.size(), copy.data);
    return copy.array;
  }

  template <class T, class Value>
  nb::object numbers(const Value& value) const {
    if (!batched) return nb::cast(value(0));
    const NewArray<T> all = new_array<T>();
    for (int k = 0; k < count(); ++k) all.data[k] = value(k);
    return all.array;
  }

  /// Returns the name of an enumeration's value for each instance.
  template <class Value>
  nb::object names(const Value& value) const {
    if (!batched) return nb::cast(to_string(value(0)));
    std::vector<decltype(value(0))> found;
    const nb::object places = numbers<std::int64_t>([&](int k) {
      const auto place = std::ranges::find(found, value(k)) - found.begin();
      if (place == std::ssize(found)) found.push_back(value(k));
      return place;
    });
    nb::list texts;
    for (const auto each : found) texts.append(to_string(each));
    static const nb::handle array = from_numpy("array");
    return array(texts).attr("take")(places);
  }

  nb::object field(std::string_view name) const {
    const detail::QpOutcome* outcomes = native->answers->outcomes.data();
    if (name == "x") return vectors(native->answers->x, native->shape.variables);
    if (name == "y") return vectors(native->answers->y, native->shape.rows);
    if (name == "status") return names([&](int k) { return outcomes[k].status; });
    if (name == "path") return names([&](int k) { return native->path(k); });
    if (name == "iterations")
      return numbers<std::int64_t>([&](int k) { return outcomes[k].pivots; });
    const auto member = name == "objective"         ? &detail::QpOutcome::objective
                        : name == "primal_residual" ? &detail::QpOutcome::primal_residual
                        : name == "dual_residual"   ? &detail::QpOutcome::dual_residual
                                                    : &detail::QpOutcome::gap;
    return numbers<double>([&](int k) { return outcomes[k].*member; });
  }

  nb::tuple gradient(nb::handle seed) const {
    const int n = native->shape.variables;
    const int m = native->shape.rows;
    const Vectors dx(seed, n, std::nullopt);
    const std::array out = {new_array(n, n), new_array(n), new_array(m, n), new_array(m),
                            new_array(m)};
    std::vector<Status> statuses(count());
    without_gil([&] {
      native->gradient(dx.columns(), {out[0].data, out[1].data, out[2].data, out[3].data,
                                      out[4].data, statuses.data()});
    });
    return nb::make_tuple(out[0].array, out[1].array, out[2].array, out[3].array, out[4].array,
                          names([&](int k) { return statuses[k]; }));
  }
};

struct QpVectors {
  QpVectors(nb::handle linear, nb::handle lower, nb::handle upper, const detail::QpShape& own)
      : q(linear, own.variables, std::nullopt),
        l(lower, own.rows, -kInfinity),
        u(upper, own.rows, kInfinity),
        shape(own) {}

  /// Whether the vectors have the expected layout and the solve is brief. `own` is the number of
  /// instances that P and A have.
  bool are_regular_and_brief(Index own) const {
    const Index count = std::max({own, q.length(1), l.length(1), u.length(1)});
    return q.is_regular(count) && l.is_regular(count) && u.is_regular(count) &&
           (own == 1 || own == count) &&
           static_cast<double>(count) * detail::CondensedQps::seconds_each(shape) < kBriefSeconds;
  }
  bool are_batched() const { return q.is_batched() || l.is_batched() || u.is_batched(); }

  Vectors q;
  Vectors l;
  Vectors u;
  detail::QpShape shape;
};

std::optional<SolvedQps> solve_once(nb::handle curvature, nb::handle q, nb::handle rows,
                                    nb::handle l, nb::handle u, const QpSettings& settings,
                                    bool checked) {
  const Matrices p(curvature);
  const Matrices a(rows);
  if (p.stack() == nullptr || !p.is_regular() || !a.is_regular()) return std::nullopt;
  const Index n = p.length(0);
  const QpVectors v(q, l, u, {static_cast<int>(n), static_cast<int>(a.stack() ? a.length(1) : n)});
  // Without A, and with no bound at all, a problem has no rows.
  const auto has_rows = [&] {
    return a.stack() || (v.l.columns().array() != -kInfinity).any() ||
           (v.u.columns().array() != kInfinity).any();
  };
  if (!checked && !(v.are_regular_and_brief(std::max(p.length(2), a.length(2))) && has_rows()))
    return std::nullopt;
  return SolvedQps{without_gil([&] {
                     return QpEngine(*p.stack(), a.stack(), settings.solver, settings.method, false)
                         .solve(v.q.columns(), v.l.columns(), v.u.columns(), false);
                   }),
                   p.is_batched() || a.is_batched() || v.are_batched()};
}

/// The native part of QpSolver. The package has already converted the matrices to the expected
/// layout.
class KeptSolver {
 public:
  KeptSolver(nb::handle curvature, nb::handle rows, const QpSettings& settings) {
    const Matrices p(curvature);
    const Matrices a(rows);
    without_gil(
        [&] { engine_.emplace(*p.stack(), a.stack(), settings.solver, settings.method, true); });
    note(p, a);
  }

  void update(nb::handle curvature, nb::handle rows) {
    const Matrices p(curvature);
    const Matrices a(rows);
    without_gil([&] { engine_->update(p.stack(), a.stack()); });
    note(p, a);
  }

  std::optional<SolvedQps> solve(nb::handle q, nb::handle l, nb::handle u, bool warm_start,
                                 bool checked) {
    const QpVectors v(q, l, u, engine_->shape());
    if (!checked && !v.are_regular_and_brief(std::max({Index{1}, p_count_, a_count_})))
      return std::nullopt;
    return SolvedQps{without_gil([&] {
                       return engine_->solve(v.q.columns(), v.l.columns(), v.u.columns(),
                                             warm_start);
                     }),
                     p_count_ > 0 || a_count_ > 0 || v.are_batched()};
  }

 private:
  void note(const Matrices& p, const Matrices& a) {
    if (p.stack() != nullptr) p_count_ = p.is_batched() ? p.length(2) : 0;
    if (a.stack() != nullptr) a_count_ = a.is_batched() ? a.length(2) : 0;
  }

  std::optional<QpEngine> engine_;
  /// The lengths of the batch axes of P and A, or zero for a matrix without one.
  Index p_count_ = 0;
  Index a_count_ = 0;
};

}  // namespace

void bind_qp(nb::module_& module) {
  const auto any = nb::arg().none();
  nb::class_<QpSettings>(module, "QpSettings")
      .def("__init__", [](QpSettings* self, const nb::dict& options, bool automatic) {
        QpSettings settings{{}, automatic ? QpMethod::automatic : QpMethod::interior_point};
        read(options, detail::solver_options(settings.solver));
        detail::validate(settings.solver);
        new (self) QpSettings(settings);
      });
  nb::class_<SolvedQps>(module, "SolvedQps")
      .def("field", &SolvedQps::field)
      .def("gradient", &SolvedQps::gradient);
  module.def("solve_qp", solve_once, any, any, any, any, any, nb::arg(), nb::arg());
  nb::class_<KeptSolver>(module, "QpSolver")
      .def(nb::init<nb::handle, nb::handle, const QpSettings&>(), any, any, nb::arg())
      .def("update", &KeptSolver::update, any, any)
      .def("solve", &KeptSolver::solve, any, any, any, nb::arg(), nb::arg());
}

}  // namespace deepcgs::python
