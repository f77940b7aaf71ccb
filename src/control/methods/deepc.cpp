// DeePC, in which the QP's matrix A is the Hankel matrix of each slice.

#include <map>

#include "kernels/base/interrupt.hpp"
#include "src/control/methods/local_models.hpp"
#include "src/control/methods/qp_program.hpp"

namespace deepcgs::detail {

namespace {

/// If rows of unit length have a component shorter than this in some direction, it is rounding
/// error and they do not span that direction.
constexpr double kSpannedLength = 1e-10;

class DeepcProgram final : public QpProgram {
  /// Returns one output over the horizon of a Hankel column, measured from the output's origin.
  auto future(int slice, int column, int output) const {
    const Dimensions& d = dimensions();
    const WindowSet& set = bank().slices[slice];
    const double* first = &set.samples(set.times[column] + d.t_ini, d.inputs + output);
    return Eigen::ArrayXd::Map(first, d.horizon) -
           (bank().relative[output] != 0 ? first[-1] : scales_.origin[d.inputs + output]);
  }

 public:
  DeepcProgram(const std::shared_ptr<const Bank>& bank, const ControllerOptions& options,
               RequiredRows required)
      : QpProgram(bank, std::move(required), options, FreeResponse::none),
        scales_(*bank, options.offset_free, options.standardise) {
    const auto rows = static_cast<int>(roles().size());
    const std::size_t count = bank->slices.size();
    std::vector<WindowSource> windows(count);
    std::vector<Eigen::MatrixXd> dense(count);
    std::vector<MatrixSource> sources;
    bases_.resize(count);
    for (std::size_t k = 0; k < count; ++k) {
      poll_interrupt();
      windows[k] = windows_of(static_cast<int>(k));
      dense[k].resize(rows, bank->slices[k].columns());
      for (int j = 0; j < dense[k].cols(); ++j) {
        for (int i = 0; i < rows; ++i) dense[k](i, j) = windows[k].entry(i, j);
      }
      int free_columns = 0;
      if (options.regulariser == Regulariser::projection) {
        free_columns = split_by_projection(dense[k], bases_[k]);
      } else if (options.norm == Norm::l2 && dense[k].cols() > rows && !weighs_columns()) {
        LqFactors factors = lq_factors(dense[k]);
        dense[k] = std::move(factors.square);
        bases_[k] = std::move(factors.basis);
      }
      add_constants(constants_of(static_cast<int>(k), options, free_columns));
      sources.push_back({static_cast<int>(dense[k].cols()), dense[k].data(), nullptr,
                         bases_[k].size() > 0 ? nullptr : &windows[k]});
    }
    use_matrices(sources, options.solver.kkt_form);
  }

  bool condenses() const override { return model().squared && !weighs_columns(); }
  Eigen::MatrixXd basis(int slice) const override { return bases_[slice]; }

  void read_variables(int slice, const Eigen::VectorXd& variables, Plan& plan) const override {
    const Dimensions& d = dimensions();
    plan.g = variables;
    if (bases_[slice].size() > 0) plan.g = product(bases_[slice], variables);
    plan.y = Eigen::MatrixXd::Zero(d.horizon, d.outputs);
    for (int c = 0; c < d.outputs; ++c) {
      for (int j = 0; j < plan.g.size(); ++j) {
        if (plan.g[j] != 0) plan.y.col(c).array() += plan.g[j] * future(slice, j, c);
      }
      plan.y.col(c) /= scales_.unit[d.inputs + c];
    }
  }

  Eigen::VectorXd pull_back(int slice, const Eigen::MatrixXd& dy) const override {
    const Dimensions& d = dimensions();
    Eigen::VectorXd by_g = Eigen::VectorXd::Zero(bank().slices[slice].columns());
    for (int c = 0; c < d.outputs; ++c) {
      for (int time = 0; time < d.horizon; ++time) {
        const double weight = dy(time, c) / scales_.unit[d.inputs + c];
        for (int j = 0; weight != 0 && j < by_g.size(); ++j)
          by_g[j] += weight * future(slice, j, c)[time];
      }
    }
    return bases_[slice].size() > 0 ? (bases_[slice].transpose() * by_g).eval() : by_g;
  }

  Eigen::MatrixXd output_map(int slice) const override {
    const Dimensions& d = dimensions();
    Eigen::MatrixXd map(d.horizon * d.outputs, bank().slices[slice].columns());
    for (int j = 0; j < map.cols(); ++j) {
      for (int c = 0; c < d.outputs; ++c)
        map.col(j).reshaped(d.outputs, d.horizon).row(c) =
            future(slice, j, c) / scales_.unit[d.inputs + c];
    }
    return bases_[slice].size() > 0 ? product(map, bases_[slice]) : map;
  }

 private:
  Eigen::VectorXd constants_of(int slice, const ControllerOptions& options,
                               int free_columns) const {
    Eigen::VectorXd constants =
        slice_constants(bank(), slice, FreeResponse::none, scales_,
                        options.offset_free || model().estimates()
                            ? fit_predictor(bank(), slice, options.predictor_ridge)
                            : Predictor(),
                        required().tracked);
    constants[ModelLayout(dimensions(), FreeResponse::none).free_columns] = free_columns;
    return constants;
  }

  /// Changes A to a new basis. Its first columns span the rows that a predictor is given, and the
  /// others span what the future outputs add. Returns the number of columns in the first group.
  int split_by_projection(Eigen::MatrixXd& a, Eigen::MatrixXd& basis) const {
    std::vector<int> given;
    std::vector<int> predicted;
    Eigen::MatrixXd unit_rows = a;
    for (int i = 0; i < a.rows(); ++i) {
      const RowKind kind = roles()[i].kind;
      // A constraint's row is a linear combination of other rows.
      if (kind == RowKind::constraint) continue;
      (kind == RowKind::output || kind == RowKind::output_rest ? predicted : given).push_back(i);
      unit_rows.row(i).stableNormalize();
    }
    const Eigen::MatrixXd first = row_space(unit_rows(given, Eigen::all), kSpannedLength);
    Eigen::MatrixXd rest = unit_rows(predicted, Eigen::all);
    // The second pass removes what rounding has left of the first basis.
    for (int pass = 0; pass < 2; ++pass) rest -= product(product(rest, first), first.transpose());
    const Eigen::MatrixXd second = row_space(rest, kSpannedLength);
    basis =
        Eigen::MatrixXd::Zero(a.cols(), std::max<Eigen::Index>(first.cols() + second.cols(), 1));
    basis.leftCols(first.cols()) = first;
    basis.rightCols(second.cols()) = second;
    a = product(a, basis);
    return static_cast<int>(first.cols());
  }

  /// A linear combination of channels. It maps a channel and a lag in samples to a coefficient.
  using Terms = std::map<std::pair<int, int>, double>;

  Terms terms_of(int slice, RowRole role) const {
    const Eigen::MatrixX2d factors = constraint_factors(slice, scales_.unit, role);
    Terms terms;
    for (int k = 0; k < factors.rows(); ++k) {
      for (const int lag : {0, 1}) {
        if (factors(k, lag) != 0) terms[{k, lag}] = factors(k, lag);
      }
      const int c = k - dimensions().inputs;
      if (c >= 0 && factors(k, 0) != 0 && bank().relative[c] != 0)
        terms[{k, role.time + 1}] = -factors(k, 0);
    }
    return terms;
  }

  static void append_sum(const Terms& terms, int length, std::vector<double>& signal) {
    const std::size_t first = signal.size();
    signal.resize(first + length);
    for (const auto& [place, factor] : terms) {
      const auto [channel, lag] = place;
      for (int t = lag; t < length; ++t)
        signal[first + t] += factor * signal[channel * length + t - lag];
    }
  }

  /// Describes each row of A as a window on a signal. A constraint gets a signal of its own, which
  /// its stages share where they can.
  WindowSource windows_of(int index) const {
    const WindowSet& slice = bank().slices[index];
    const Dimensions& d = dimensions();
    const auto length = static_cast<int>(slice.samples.rows());
    WindowSource source{
        {slice.samples.data(), slice.samples.data() + slice.samples.size()}, {}, slice.times};
    for (std::size_t k = 0; k < source.signal.size(); ++k) {
      const auto channel = static_cast<Eigen::Index>(k / length);
      source.signal[k] = (source.signal[k] - scales_.origin[channel]) / scales_.unit[channel];
    }
    std::map<Terms, int> sums;
    for (const RowRole role : roles()) {
      if (role.kind == RowKind::constraint) {
        const auto [sum, fresh] = sums.try_emplace(terms_of(index, role), source.signal.size());
        if (fresh) append_sum(sum->first, length, source.signal);
        source.rows.push_back({sum->second + d.t_ini + role.time, -1});
        continue;
      }
      if (role.kind == RowKind::column_sum) {
        source.rows.push_back({static_cast<int>(source.signal.size()), -1});
        source.signal.insert(source.signal.end(), length, 1);
        continue;
      }
      const bool output = role.kind == RowKind::past_output || role.kind == RowKind::output ||
                          role.kind == RowKind::output_rest;
      const bool past = role.kind == RowKind::past_output || role.kind == RowKind::past_input;
      const int channel = (role.channel + (output ? d.inputs : 0)) * length;
      WindowSource::Row row{channel + role.time + (past ? 0 : d.t_ini), -1};
      if (role.kind == RowKind::input_change) row.minus = row.plus - 1;
      if (output && bank().relative[role.channel] != 0) row.minus = channel + d.t_ini - 1;
      if (role.kind == RowKind::input_rest || role.kind == RowKind::output_rest)
        row.minus = channel + d.t_ini + d.horizon - 1;
      source.rows.push_back(row);
    }
    return source;
  }

  FrameScales scales_;
  /// A basis of A's row space for each slice, or an empty matrix if the slice keeps its columns.
  /// With squared penalties, the optimal g lies in that space.
  std::vector<Eigen::MatrixXd> bases_;
};

}  // namespace

const ProgramMaker kMakeDeepcProgram = make_as<DeepcProgram>;

}  // namespace deepcgs::detail
