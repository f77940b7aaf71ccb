#include "src/control/methods/step_gradient.hpp"

#include <utility>

#include "src/control/methods/query_poser.hpp"

namespace deepcgs::detail {
namespace {

using ByTime = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

Eigen::MatrixXd in_program_units(Eigen::MatrixXd seed, const Frame& frame, int first_channel) {
  for (int c = 0; c < seed.cols(); ++c) seed.col(c) *= frame.unit[first_channel + c];
  return seed;
}

/// Gathers the gradient, first in the program's units and then in the user's.
class ReversePass {
 public:
  ReversePass(const Direction& direction, const Frame& frame, AdjointBatch& adjoints, int k)
      : direction_(direction),
        optimum_(*direction.optimum),
        model_(optimum_.program->model()),
        d_(model_.d),
        at_(d_),
        frame_(frame),
        formulation_(model_, frame),
        adjoints_(adjoints),
        k_(k),
        v_(adjoints.adjoint(k)),
        sum_(zero_gradient(optimum_.query, gradient_status(optimum_.status, adjoints.status(k)))),
        origins_(in_program_units(direction.dy, frame, d_.inputs)),
        forecast_(ByTime::Zero(d_.horizon, d_.inputs)),
        frame_origin_(Eigen::VectorXd::Zero(d_.inputs + d_.outputs)) {}

  QueryGradient run() {
    const std::vector<RowRole>& roles = optimum_.program->roles();
    const auto rows = static_cast<int>(roles.size());
    for (int i = 0; i < rows; ++i) through_row(i, roles[i]);
    const double* factors = QueryPoser::column_weights(model_, optimum_.query);
    for (int i = rows + frame_.free_columns; i < optimum_.x.size(); ++i) {
      const double factor = factors != nullptr ? factors[i - rows] : 1;
      if (is_finite(factor))
        sum_.tuning[at_.lambda_g] += factor * by_penalty(i, 0, model_.squared_columns);
    }
    through_input_costs();
    through_output_cost(rows);
    if (model_.response != FreeResponse::linear) through_origins();
    through_frame();
    if (sum_.forecast.empty())
      Eigen::RowVectorXd::Map(&last_input(0), d_.inputs) += forecast_.colwise().sum();
    else
      ByTime::Map(sum_.forecast.data(), d_.horizon, d_.inputs) = forecast_;
    return std::move(sum_);
  }

 private:
  double& last_input(int c) { return sum_.u_ini[(d_.t_ini - 1) * d_.inputs + c]; }
  bool is_measured(int c) const { return model_.measured[c] != 0; }

  /// Returns the derivative with respect to the weight on coordinate i's distance from a target, or
  /// on the square of that distance.
  double by_penalty(int i, double target, bool squared) const {
    return squared ? 2 * (optimum_.x[i] - target) * v_.x()[i] : adjoints_.by_weight(k_, i);
  }

  /// Differentiates a row that terminal_weight pulls to a target. Returns the derivative with
  /// respect to that target.
  double through_rest(int i, double target) {
    sum_.tuning[at_.terminal_weight] += by_penalty(i, target, true);
    return -v_.y()[i];
  }

  /// As through_rest(), for a row of the past window, whose weight is the product of two options.
  double through_past(int i, int lambda, int factor, double target) {
    const double by_product = by_penalty(i, target, model_.squared);
    if (is_finite(frame_.tuning[lambda]) && is_finite(frame_.tuning[factor])) {
      sum_.tuning[lambda] += frame_.tuning[factor] * by_product;
      sum_.tuning[factor] += frame_.tuning[lambda] * by_product;
    }
    return -v_.y()[i];
  }

  /// Differentiates Formulation::constraint_origin() in reverse mode.
  void through_constraint(RowRole role, double by_origin) {
    const ConstraintLayout& in = at_.in_constraint;
    const double* own = frame_.tuning + at_.constraint(role.channel);
    for (int c = 0; c < d_.inputs; ++c) {
      frame_origin_[c] += by_origin * own[in.u + c];
      if (role.time == 0) last_input(c) -= by_origin * own[in.du + c] * frame_.unit[c];
    }
    for (int c = 0; c < d_.outputs; ++c) {
      const double scaled = by_origin * frame_.unit[d_.inputs + c];
      frame_origin_[d_.inputs + c] += by_origin * own[in.y + c];
      origins_(role.time, c) += scaled * (own[in.y + c] + own[in.error + c]);
      sum_.reference[role.time * d_.outputs + c] -= scaled * own[in.error + c];
    }
  }

  void through_row(int i, RowRole role) {
    const int c = role.channel;
    const int time = role.time;
    const bool upper = adjoints_.is_upper(k_, i);
    const double by_bound = adjoints_.by_bound(k_, i);
    const auto origin = [&](int when) { return formulation_.output_origin(when, c); };
    if (role.kind == RowKind::past_input) {
      const int entry = time * d_.inputs + c;
      sum_.u_ini[entry] +=
          through_past(i, at_.lambda_u, at_.u_past_weights + c, frame_.u_ini[entry]);
    } else if (role.kind == RowKind::past_output) {
      const int entry = time * d_.outputs + c;
      const double pull =
          through_past(i, at_.lambda_y, at_.y_past_weights + c, frame_.y_ini[entry] - origin(0));
      sum_.y_ini[entry] += pull;
      origins_(0, c) -= pull;
    } else if (role.kind == RowKind::input_rest) {
      through_rest(i, 0);
    } else if (role.kind == RowKind::output_rest) {
      const double pull = through_rest(i, origin(d_.horizon - 1) - origin(time));
      origins_(d_.horizon - 1, c) += pull;
      origins_(time, c) -= pull;
    } else if (role.kind == RowKind::output) {
      sum_.tuning[(upper ? at_.y_max : at_.y_min) + c] += by_bound;
      sum_.tuning[at_.y_penalty + c] += by_penalty(i, 0, false);
      origins_(time, c) -= by_bound;
    } else if (role.kind == RowKind::input_change) {
      sum_.tuning[(upper ? at_.du_max : at_.du_min) + c] += by_bound;
    } else if (role.kind == RowKind::input) {
      through_input_bound(role, upper, by_bound);
    } else if (role.kind == RowKind::constraint) {
      through_constraint(role, -by_bound);
    }
  }

  void through_input_bound(RowRole role, bool upper, double by_bound) {
    const int c = role.channel;
    if (is_measured(c)) {
      forecast_(role.time, c) += by_bound;
      return;
    }
    const int bound = formulation_.binding_option(role, upper);
    if (bound == at_.du_min || bound == at_.du_max) last_input(c) += by_bound;
    sum_.tuning[bound + c] += by_bound;
  }

  /// Differentiates the cost Σⱼ eⱼᵀW eⱼ, where the adjoint of e is `v`. Returns the derivative with
  /// respect to e.
  ByTime through_quadratic(int weight, const ByTime& e, const ByTime& v) {
    const Eigen::Index size = e.cols();
    const Eigen::MatrixXd half = v.transpose().lazyProduct(e);
    Eigen::MatrixXd::Map(&sum_.tuning[weight], size, size) += half + half.transpose();
    return 2 * v.lazyProduct(Eigen::MatrixXd::Map(frame_.tuning + weight, size, size));
  }

  void through_input_costs() {
    ByTime level = ByTime::Zero(d_.horizon, d_.inputs);
    ByTime change = level;
    ByTime v_level = level;
    ByTime v_change = level;
    for (int c = 0; c < d_.inputs; ++c) {
      if (is_measured(c)) continue;
      double before = frame_.u_ini[(d_.t_ini - 1) * d_.inputs + c];
      for (int time = 0; time < d_.horizon; ++time) {
        const int row = model_.input_rows[time * d_.inputs + c];
        level(time, c) = optimum_.x[row] - frame_.tuning[at_.u_setpoint + c];
        change(time, c) = optimum_.x[row] - std::exchange(before, optimum_.x[row]);
        v_level(time, c) = v_.x()[row];
        v_change(time, c) = v_.x()[row] - (time > 0 ? v_level(time - 1, c) : 0);
      }
    }
    const ByTime by_level = through_quadratic(at_.R, level, v_level);
    const ByTime by_change = through_quadratic(at_.S, change, v_change);
    for (int c = 0; c < d_.inputs; ++c) {
      if (is_measured(c)) continue;
      sum_.tuning[at_.u_setpoint + c] -= by_level.col(c).sum();
      last_input(c) -= by_change(0, c);
    }
  }

  /// Outputs that have no row in A are included, since the derivative with respect to their weight
  /// need not be zero.
  void through_output_cost(int rows) {
    Plan moved;
    optimum_.program->read_variables(optimum_.query.matrix,
                                     Eigen::VectorXd::Map(v_.x() + rows, optimum_.x.size() - rows),
                                     moved);
    ByTime error = optimum_.outputs;
    for (int entry = 0; entry < error.size(); ++entry) {
      const int channel = d_.inputs + entry % d_.outputs;
      const double target = frame_.from_user(optimum_.query.reference[entry], channel);
      error(entry) = is_finite(target) ? error(entry) - target : 0;
    }
    const auto q = Eigen::MatrixXd::Map(frame_.tuning + at_.Q, d_.outputs, d_.outputs);
    for (int time = 0; time < d_.horizon; ++time) {
      sum_.tuning[at_.stage_weights + time] =
          2 * moved.y.row(time).lazyProduct(q).dot(error.row(time));
      moved.y.row(time) *= frame_.tuning[at_.stage_weights + time];
    }
    const ByTime by_error = through_quadratic(at_.Q, error, moved.y);
    origins_ += by_error;
    ByTime::Map(sum_.reference.data(), d_.horizon, d_.outputs) -= by_error;
  }

  /// Differentiates the outputs' origins, which come from a relative output's latest value and from
  /// a lifted state's free response.
  void through_origins() {
    for (int c = 0; c < d_.outputs; ++c) {
      if (model_.relative[c] != 0)
        sum_.y_ini[(d_.t_ini - 1) * d_.outputs + c] += origins_.col(c).sum();
    }
    const Lifting& lifting = model_.lifting;
    const auto response = ByTime::Map(lifting.response, origins_.size(), lifting.size);
    const auto value = [&](int k) {
      return k < 0 ? 1 : lifting.variables[k].value(frame_.u_ini, frame_.y_ini);
    };
    const auto add = [&](int k, double amount) {
      const LiftedVariable& variable = lifting.variables[k];
      std::vector<double>& window = variable.output != 0 ? sum_.y_ini : sum_.u_ini;
      window[variable.index] += amount * variable.inverse_deviation;
      if (variable.origin >= 0) window[variable.origin] -= amount * variable.inverse_deviation;
    };
    for (int k = 0; k < lifting.size; ++k) {
      const auto [variable, power, partner] = lifting.monomials[k];
      const double by_state = response.col(k).dot(origins_.reshaped<Eigen::RowMajor>());
      const double lower_power = power > 0 ? std::pow(value(variable), power - 1) : 0;
      if (power > 0) add(variable, by_state * power * lower_power * value(partner));
      if (partner >= 0) add(partner, by_state * (power > 0 ? lower_power * value(variable) : 1));
    }
  }

  /// Differentiates a linear free response. Returns the part of the derivative with respect to the
  /// frame's origin that acts through the model's drift.
  Eigen::VectorXd through_free_response(const ModelLayout& layout, const double* model) {
    const int channels = d_.inputs + d_.outputs;
    if (model_.response != FreeResponse::linear) return Eigen::VectorXd::Zero(channels);
    const Eigen::VectorXd readings = Eigen::MatrixXd::Map(model + layout.response, origins_.size(),
                                                          d_.t_ini * channels + d_.outputs)
                                         .transpose() *
                                     Eigen::VectorXd::Map(origins_.data(), origins_.size());
    const Eigen::Index inputs = std::ssize(sum_.u_ini);
    const Eigen::Index outputs = std::ssize(sum_.y_ini);
    Eigen::VectorXd::Map(sum_.u_ini.data(), inputs) += readings.head(inputs);
    Eigen::VectorXd::Map(sum_.y_ini.data(), outputs) += readings.segment(inputs, outputs);
    return (Eigen::MatrixXd::Map(model + layout.excess, channels, d_.outputs) *
            readings.tail(d_.outputs))
        .cwiseQuotient(Eigen::VectorXd::Map(model + layout.deviation, channels));
  }

  void through_frame() {
    const int m = d_.inputs;
    const int p = d_.outputs;
    const ModelLayout layout(d_, model_.response);
    const double* model = model_.constants + optimum_.query.matrix * layout.size;
    Eigen::VectorXd origin = frame_origin_ + through_free_response(layout, model);
    origin.head(m) += direction_.du.colwise().sum();
    origin.tail(p) += direction_.dy.colwise().sum();
    const auto unplace = [&](double* values, Eigen::Index count, int first, int width, bool level) {
      for (int i = 0; i < count; ++i) {
        values[i] /= frame_.unit[first + i % width];
        if (level) origin[first + i % width] -= values[i];
      }
    };
    if (model_.offset_free) std::fill_n(&sum_.tuning[at_.u_setpoint], m, 0);
    unplace(sum_.u_ini.data(), std::ssize(sum_.u_ini), 0, m, true);
    unplace(sum_.y_ini.data(), std::ssize(sum_.y_ini), m, p, true);
    unplace(sum_.reference.data(), std::ssize(sum_.reference), m, p, true);
    unplace(forecast_.data(), forecast_.size(), 0, m, true);
    at_.for_each_entry(SerialTeam{}, [&](TuningKind kind, int offset, int channel) {
      if (kind == TuningKind::level || kind == TuningKind::rate)
        unplace(&sum_.tuning[offset], 1, channel, 1, kind == TuningKind::level);
    });
    if (!model_.offset_free) return;

    const auto deviation = Eigen::VectorXd::Map(model + layout.deviation, m + p);
    const Eigen::VectorXd wanted =
        (Eigen::MatrixXd::Map(model + layout.steady, layout.steady_width, m + p).topRows(m + p) *
         origin.cwiseProduct(deviation))
            .cwiseQuotient(deviation);
    const int last = d_.horizon - 1;
    for (int c = 0; c < m; ++c)
      (is_measured(c) ? forecast_(last, c) : sum_.tuning[at_.u_setpoint + c]) += wanted[c];
    for (int c = 0; c < p; ++c) {
      if (model_.tracked[c] != 0) sum_.reference[last * p + c] += wanted[m + c];
    }
  }

  const Direction& direction_;
  const Optimum& optimum_;
  ControllerModel model_;
  Dimensions d_;
  TuningLayout at_;
  Frame frame_;
  Formulation formulation_;
  AdjointBatch& adjoints_;
  int k_;
  Solution v_;
  QueryGradient sum_;
  ByTime origins_;   ///< The derivative with respect to Formulation::output_origin().
  ByTime forecast_;  ///< The derivative with respect to StepInputs::expected_input().
  /// The derivative with respect to Frame::origin, through the constraints.
  Eigen::VectorXd frame_origin_;
};

}  // namespace

Eigen::VectorXd seed_of(const Direction& direction, const Frame& frame) {
  const Optimum& optimum = *direction.optimum;
  const QpProgram& program = *optimum.program;
  const int inputs = program.dimensions().inputs;
  Eigen::VectorXd seed = Eigen::VectorXd::Zero(optimum.x.size());
  const ByTime du = in_program_units(direction.du, frame, 0);
  for (int entry = 0; entry < du.size(); ++entry) seed[program.input_rows()[entry]] = du(entry);
  if (!direction.dy.isZero(0)) {
    seed.tail(seed.size() - std::ssize(program.roles())) =
        program.pull_back(optimum.query.matrix, in_program_units(direction.dy, frame, inputs));
  }
  return seed;
}

QueryGradient zero_gradient(const PosedQuery& query, Status status) {
  const auto zeros = [](const std::vector<double>& like) {
    return std::vector<double>(like.size());
  };
  return {zeros(query.u_ini),  zeros(query.y_ini),    zeros(query.reference),
          zeros(query.tuning), zeros(query.forecast), status};
}

QueryGradient query_gradient(const Direction& direction, const Frame& frame, AdjointBatch& adjoints,
                             int k) {
  return ReversePass(direction, frame, adjoints, k).run();
}

}  // namespace deepcgs::detail
