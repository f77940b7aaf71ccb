#include "src/control/setup/column_weights.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace deepcgs::detail {
namespace {

constexpr const char* kName = "column_weights";

/// A slice that has too few columns to begin with has had its warning.
void check_slice(const Dimensions& d, const double* weights, int columns,
                 const std::string& where) {
  const auto all = Eigen::ArrayXd::Map(weights, columns);
  if (!(all >= 0).all()) throw OptionError(kName, "must all be at least 0, and not NaN", where);
  if (const Eigen::Index kept = all.isFinite().count(); kept < columns)
    require_enough_columns(d, kept, kName, "leaves", where);
}

}  // namespace

void require_enough_columns(const Dimensions& d, Eigen::Index columns, const char* name,
                            const char* verb, const std::string& where) {
  const Eigen::Index least = Eigen::Index{d.inputs} * (d.t_ini + d.horizon) + d.t_ini;
  if (columns >= least) return;
  throw OptionError(
      name,
      fmt::format(
          "{} {}, but a plan needs at least inputs · (t_ini + horizon) + t_ini = {} columns", verb,
          columns, least),
      where);
}

std::vector<double> weights_of_bank(const Bank& bank, const Eigen::MatrixXd& given) {
  const auto slices = static_cast<int>(bank.slices.size());
  const Offset total = bank.first_column(slices);
  if (given.size() != total || std::min(given.rows(), given.cols()) > 1) {
    throw OptionError(
        kName,
        fmt::format("has {} values, but needs one for each of the {} columns of {}", given.size(),
                    total, slices > 1 ? "all the Hankel matrices" : "the Hankel matrix"));
  }
  for (int slice = 0; slice < slices; ++slice) {
    check_slice(bank.d, given.data() + bank.first_column(slice), bank.slices[slice].columns(),
                bank.d.regions > 1 ? fmt::format("region {}", slice / bank.d.slices) : "");
  }
  return {given.data(), given.data() + total};
}

std::vector<double> weights_of_slice(const Bank& bank, int slice, const Eigen::VectorXd& given,
                                     const std::string& where) {
  const int columns = bank.slices[slice].columns();
  const bool whole = given.size() == bank.first_column(static_cast<int>(bank.slices.size()));
  if (!whole && given.size() != columns) {
    throw OptionError(kName,
                      fmt::format("has {} values, but the Hankel matrix that serves has {} columns",
                                  given.size(), columns),
                      where);
  }
  const double* own = given.data() + (whole ? bank.first_column(slice) : 0);
  check_slice(bank.d, own, columns, where);
  return {own, own + columns};
}

}  // namespace deepcgs::detail
