#pragma once

#include <map>
#include <optional>

#include "src/study/config/setup.hpp"

namespace deepcgs::detail {

/// Gathers the programs of the runs that are to share a batch, for as long as they fit.
class ProgramPool {
 public:
  explicit ProgramPool(const Backend& backend);

  /// Returns the index of the run's bank in program(), or nothing if the run must wait for another
  /// batch. The first run is always admitted.
  std::optional<int> admit(const std::shared_ptr<const Program>& program, const Setup& setup);
  std::shared_ptr<const Program> program() const { return join_programs(parts_); }
  const std::vector<std::shared_ptr<const Program>>& parts() const { return parts_; }

 private:
  std::size_t room_;
  std::size_t used_ = 0;
  std::vector<std::shared_ptr<const Program>> parts_;
  std::map<const Program*, int> banks_;
  int last_bank_ = -1;
  std::vector<double> last_tuning_;
};

}  // namespace deepcgs::detail
