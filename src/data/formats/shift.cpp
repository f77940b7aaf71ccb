#include <fmt/format.h>

#include "deepcgs/data.hpp"
#include "deepcgs/errors.hpp"

namespace deepcgs {

std::vector<Record> shift_outputs(std::vector<Record> records, int output_shift) {
  if (output_shift != 0 && output_shift != 1) {
    throw InputError(
        fmt::format("output_shift is {}, but must be 1 for rows that hold u(k) with y(k), or 0 for "
                    "u(k) with y(k+1)",
                    output_shift));
  }
  if (output_shift == 0) return records;
  const auto rest = [](const Eigen::MatrixXd& values) {
    return std::max<Eigen::Index>(values.rows() - 1, 0);
  };
  for (Record& record : records) {
    record.u = record.u.topRows(rest(record.u)).eval();
    record.y = record.y.bottomRows(rest(record.y)).eval();
    record.signals = record.signals.bottomRows(rest(record.signals)).eval();
  }
  return records;
}

}  // namespace deepcgs
