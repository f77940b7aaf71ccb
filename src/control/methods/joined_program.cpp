// Joins programs that have the same shape but different data, so that their loops can share a
// batch.

#include "src/control/methods/qp_program.hpp"

namespace deepcgs::detail {

namespace {

class JoinedProgram final : public QpProgram {
 public:
  explicit JoinedProgram(std::vector<std::shared_ptr<const Program>> parts)
      : QpProgram(dynamic_cast<const QpProgram&>(*parts.front())), parts_(std::move(parts)) {
    std::vector<std::shared_ptr<const MatrixSet>> sets;
    for (std::size_t k = 0; k < parts_.size(); ++k) {
      sets.push_back(part(k).matrices());
      if (k > 0) add_constants(part(k));
    }
    use_matrices(std::make_shared<MatrixSet>(std::move(sets)));
  }

  bool condenses() const override { return parts_.front()->condenses(); }
  Eigen::VectorXd pull_back(int slice, const Eigen::MatrixXd& dy) const override {
    return part(slice / each()).pull_back(slice % each(), dy);
  }
  void read_variables(int slice, const Eigen::VectorXd& variables, Plan& plan) const override {
    part(slice / each()).read_variables(slice % each(), variables, plan);
  }
  Eigen::MatrixXd output_map(int slice) const override {
    return part(slice / each()).output_map(slice % each());
  }

 private:
  int each() const { return dimensions().regions * dimensions().slices; }
  const QpProgram& part(std::size_t k) const { return dynamic_cast<const QpProgram&>(*parts_[k]); }

  std::vector<std::shared_ptr<const Program>> parts_;
};

}  // namespace

std::shared_ptr<const Program> join_programs(std::vector<std::shared_ptr<const Program>> parts) {
  if (parts.size() == 1) return parts.front();
  return std::make_shared<JoinedProgram>(std::move(parts));
}

}  // namespace deepcgs::detail
