#include "src/solver/kept_columns.hpp"

#include <algorithm>

namespace deepcgs::detail {
namespace {

template <class T>
void pack(const Job& job, T* columns) {
  for (int k = 0; k < job.kept_count(); ++k) columns[k] = columns[job.kept[k]];
}

template <class T>
void unpack(const Job& job, T* columns, int count, T removed) {
  for (int k = job.kept_count(); k-- > 0;) {
    columns[job.kept[k]] = columns[k];
    std::fill(columns + job.kept[k] + 1, columns + count, removed);
    count = job.kept[k];
  }
  std::fill_n(columns, count, removed);
}

}  // namespace

bool KeptColumns::solve(const BatchView& batch, int count) {
  const int rows = batch.shape.rows;
  packed_.clear();
  for (int index = 0; index < count; ++index) {
    Job& job = batch.jobs[index];
    if (!job.open() || job.linear) continue;
    const Problem problem = batch.problem(index);
    const int columns = batch.matrices[job.matrix].columns;
    int* list = &lists_[Offset{index} * (batch.shape.columns + 1) + 1];
    const int kept = SerialTeam::list(
        columns, [&](int j) { return !problem.is_removed(rows + j); }, list);
    if (kept == columns || kept == 0) continue;
    job.kept = list;
    list[-1] = kept;
    packed_.push_back(index);
    const Solution last = batch.solution(job.state);
    for (double* array : {problem.linear(), problem.lower(), problem.upper(), problem.weight(),
                          problem.diagonal(), last.x(), last.multiplier()})
      pack(job, array + rows);
  }
  return true;
}

// A removed column's multiplier is left at zero, since only a warm start reads it.
void KeptColumns::review(const BatchView& batch) {
  const int rows = batch.shape.rows;
  for (const int index : packed_) {
    Job& job = batch.jobs[index];
    const Solution solution = batch.solution(job.state);
    const int columns = batch.matrices[job.matrix].columns;
    unpack(job, solution.x() + rows, columns, 0.0);
    unpack(job, solution.multiplier() + rows, columns, 0.0);
    unpack(job, solution.held() + rows, columns, char{1});
    job.kept = nullptr;
  }
}

}  // namespace deepcgs::detail
