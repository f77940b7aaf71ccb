#include "src/control/methods/families.hpp"

#include <algorithm>

#include "kernels/control/formulate.hpp"
#include "src/control/methods/local_models.hpp"

namespace deepcgs::detail {

namespace {

bool cells_share_a_band(const Cells& cells, const double* band, int a, int b) {
  for (int k = 0; k < cells.signals; ++k) {
    const int first = a * cells.signals + k;
    const int second = b * cells.signals + k;
    if (std::max(cells.lower[first], cells.lower[second]) -
            std::min(cells.upper[first], cells.upper[second]) >
        2 * band[k])
      return false;
  }
  return true;
}

/// Flags each region whose weights may be blended with those of `region`. If the regions leave
/// gaps, any two of them may be blended.
std::vector<bool> band_neighbours(const Cells& cells, const LoopTuning& tuning, int region) {
  const bool banded =
      std::any_of(tuning.band(), tuning.band() + cells.signals, [](double b) { return b > 0; });
  std::vector<bool> neighbours(tuning.d.regions, banded && cells.has_gaps);
  for (int own = 0; banded && own < cells.count; ++own) {
    for (int other = 0; cells.regions[own] == region && other < cells.count; ++other) {
      if (cells_share_a_band(cells, tuning.band(), own, other))
        neighbours[cells.regions[other]] = true;
    }
  }
  return neighbours;
}

/// Raises the diagonal of `bound` until it exceeds `other` by a diagonally dominant matrix.
void dominate(double* bound, const double* other, int size) {
  for (int i = 0; i < size; ++i) {
    double needed = other[i * size + i];
    for (int j = 0; j < size; ++j)
      needed += j == i ? 0 : std::abs(other[i * size + j] - bound[i * size + j]);
    bound[i * size + i] = std::max(bound[i * size + i], needed);
  }
}

/// Returns weights whose cost matrix W is at least that of any blend of this region's weights with
/// its neighbours' weights.
std::vector<double> stiffest_in_band(const ControllerModel& model, const LoopTuning& tuning,
                                     int region) {
  const Dimensions& d = model.d;
  const TuningLayout at(d);
  std::vector<double> bound(tuning.region(region), tuning.region(region) + at.size);
  const std::vector<bool> neighbours = band_neighbours(model.cells, tuning, region);
  for (int other = 0; other < d.regions; ++other) {
    if (!neighbours[other]) continue;
    const double* weights = tuning.region(other);
    dominate(&bound[at.Q], weights + at.Q, d.outputs);
    dominate(&bound[at.R], weights + at.R, d.inputs);
    dominate(&bound[at.S], weights + at.S, d.inputs);
    const auto raise = [&](int first, int count) {
      for (int k = first; k < first + count; ++k) {
        if (is_finite(weights[k])) dominate(&bound[k], weights + k, 1);
      }
    };
    raise(at.stage_weights, d.horizon);
    if (!model.squared) continue;
    raise(at.lambda_y, 1);
    raise(at.lambda_u, 1);
    raise(at.u_past_weights, d.inputs);
    raise(at.y_past_weights, d.outputs);
  }
  return bound;
}

}  // namespace

Families::Families(const QpProgram& program, std::span<const double> tunings) {
  const Dimensions& d = program.dimensions();
  for (std::size_t first = 0; first < tunings.size(); first += LoopTuning::size(d)) {
    const LoopTuning tuning{&tunings[first], d};
    for (int region = 0; region < d.regions; ++region) {
      const std::vector<double> own(tuning.region(region),
                                    tuning.region(region) + TuningLayout(d).size);
      by_job_.push_back(index_of({region, own, own}));
      by_job_.push_back(index_of({region, own, stiffest_in_band(program.model(), tuning, region)}));
    }
  }
}

int Families::index_of(const Family& family) {
  const auto [found, fresh] = indices_.try_emplace(family, list_.size());
  if (fresh) list_.push_back(family);
  return found->second;
}

MetricProblems Families::pose(const QpProgram& program, int family, int matrix) {
  const ControllerModel model = program.model();
  const Dimensions& d = model.d;
  const Shape& shape = program.matrices()->shape();
  const ScaledMatrix& scaled = program.matrices()->matrices()[matrix];
  const std::vector<double>& tuning = list_[family].tuning;
  const TuningLayout at(d);
  // Only the kinds of penalty matter here, so any measurements will do if their inputs are within
  // bounds.
  const std::vector<double> zeros(static_cast<std::size_t>(d.t_ini + d.horizon) * d.outputs);
  std::vector<double> u_ini;
  for (int k = 0; k < d.t_ini * d.inputs; ++k)
    u_ini.push_back(
        std::clamp(0.0, tuning[at.u_min + k % d.inputs], tuning[at.u_max + k % d.inputs]));
  posed_.assign(2 * shape.problem_size(), 0);
  const BatchView problems{shape, nullptr, nullptr, posed_.data()};
  HostFrame frame(model);
  for (const int k : {0, 1}) {
    const double* weights = (k == 0 ? tuning : list_[family].stiffest).data();
    Formulation(model, frame.write(matrix, {u_ini.data(), zeros.data(), zeros.data(), weights,
                                            tuning.data()}))
        .write(SerialTeam{}, shape, scaled.columns, problems.problem(k));
  }
  const bool affine = !model.offset_free &&
                      std::ranges::count(program.roles(), RowKind::column_sum, &RowRole::kind) > 0;
  return {problems.problem(0), problems.problem(1), affine};
}

SplittingPath* add_starts(Backend& backend, BatchSolver& solver, const QpProgram& program,
                          const SolverSettings& settings, Families& families) {
  const ControllerModel model = program.model();
  if (backend.capabilities().host_memory || model.squared_columns || program.weighs_columns() ||
      !has_room_for_start(settings) || model.response != FreeResponse::none ||
      !program.matrices()->shape().row_form)
    return nullptr;
  const BatchSize size{static_cast<int>(solver.jobs().size()),
                       static_cast<int>(solver.outcomes().size())};
  return solver.try_first<SplittingPath>(
      backend, program.matrices(),
      settings.single_factors ? SplittingPath::Goal::start_single : SplittingPath::Goal::start,
      size, kInfinity,
      [&](int family, int matrix) { return families.pose(program, family, matrix); });
}

}  // namespace deepcgs::detail
