#pragma once

#include "kernels/control/select.hpp"
#include "src/control/methods/local_models.hpp"
#include "src/control/methods/qp_program.hpp"

namespace deepcgs::detail {

/// Poses single queries on the host, in the same way as a loop poses its steps. The program must
/// outlive this object.
class QueryPoser {
 public:
  explicit QueryPoser(const QpProgram& program)
      : program_(&program), model_(program.model()), storage_(model_) {}
  QueryPoser(const QueryPoser&) = delete;
  QueryPoser& operator=(const QueryPoser&) = delete;

  const ControllerModel& model() const { return model_; }
  /// The frame that frame() or pose() returns is valid until the next call of either.
  Frame frame(const PosedQuery& query) { return storage_.write(query.matrix, inputs(query)); }
  Frame pose(const PosedQuery& query, const Problem& problem) {
    const Frame own = frame(query);
    const MatrixSet& matrices = *program_->matrices();
    write_problem(SerialTeam{}, model_, LocalModel(model_, query.matrix), inputs(query), own,
                  matrices.shape(), matrices[query.matrix].view(), problem);
    return own;
  }

  /// Returns the column weights in force for a query, or null if all are 1.
  static const double* column_weights(const ControllerModel& model, const PosedQuery& query) {
    if (!query.column_weights.empty()) return query.column_weights.data();
    return model.column_weights != nullptr
               ? model.column_weights + LocalModel(model, query.matrix).first_column()
               : nullptr;
  }

 private:
  StepInputs inputs(const PosedQuery& query) const {
    StepInputs given{
        query.u_ini.data(),     query.y_ini.data(),
        query.reference.data(), query.tuning.data(),
        query.tuning.data(),    query.forecast.empty() ? nullptr : query.forecast.data()};
    given.column_weights = column_weights(model_, query);
    return given;
  }

  const QpProgram* program_;
  ControllerModel model_;
  HostFrame storage_;
};

}  // namespace deepcgs::detail
