#include "src/study/results/saved_data.hpp"

#include <fmt/format.h>

#include "kernels/base/interrupt.hpp"
#include "src/base/output_file.hpp"
#include "src/study/results/csv.hpp"

namespace deepcgs::detail {
namespace {

std::string table_of(const Record& record, const Setup& setup) {
  Names names = setup.plant.input_names;
  std::ranges::copy(setup.plant.output_names, std::back_inserter(names));
  // data.signal_columns may name more columns of a log than the scenario has signals.
  const Names& signals = setup.scenario.signal_names;
  for (Eigen::Index c = 0; c < record.signals.cols(); ++c)
    names.push_back(c < std::ssize(signals) ? signals[c] : setup.data.columns.signals[c]);
  std::string text;
  for (const std::string& name : names) text += csv_text(name) + ",";
  for (Eigen::Index row = 0; row < record.u.rows(); ++row) {
    text.back() = '\n';
    for (const Eigen::MatrixXd* part : {&record.u, &record.y, &record.signals}) {
      for (Eigen::Index c = 0; c < part->cols(); ++c) text += fmt::format("{},", (*part)(row, c));
    }
  }
  text.back() = '\n';
  return text;
}

class DataWriter {
 public:
  explicit DataWriter(std::filesystem::path folder) : folder_(std::move(folder)) {}

  /// Returns the file, the region and the trend of each record, as CSV cells.
  const Names& records_of(Setup setup) {
    if (const auto known = by_bank_.find(setup.bank_key); known != by_bank_.end())
      return known->second;
    std::ranges::fill(setup.monte_carlo.data_noise, 0);
    Names cells;
    Names warnings;  // These are discarded, since the study has reported them already.
    for (const Record& record : setup.records({}, warnings)) {
      const std::string text = table_of(record, setup);
      const auto [file, fresh] =
          files_.try_emplace(checksum_of(text), fmt::format("{}.csv", files_.size()));
      if (fresh) write_atomically(folder_ / file->second, text);
      cells.push_back(fmt::format(
          "{},{},{}", file->second, record.region ? std::to_string(*record.region) : "",
          record.trend ? std::array{"up", "hold", "down"}.at(static_cast<int>(*record.trend))
                       : ""));
    }
    return by_bank_[setup.bank_key] = cells;
  }

 private:
  std::filesystem::path folder_;
  std::map<std::string, Names> by_bank_;
  std::map<std::string, std::string> files_;  ///< The names of the files, keyed by checksum.
};

}  // namespace

void save_data(const StudyFile& study, const std::filesystem::path& folder) {
  std::filesystem::create_directories(folder);
  DataWriter writer(folder);
  AtomicFile index(folder / "records.csv");
  std::string header = "first_run";
  for (const Axis& axis : study.grid().axes()) header += "," + csv_text(axis.key);
  index.append(header + ",file,region,trend\n");
  for (std::int64_t point = 0; point < study.grid().points(); ++point) {
    poll_interrupt();
    std::string start = std::to_string(point * study.draws());
    for (std::size_t k = 0; k < study.grid().axes().size(); ++k)
      start += "," + csv_label(study.swept_value(point, k));
    try {
      for (const std::string& cells : writer.records_of(study.setup(point)))
        index.append(fmt::format("{},{}\n", start, cells));
    } catch (const InputError&) {
      continue;  // The point's runs report why it has no data.
    }
  }
  index.commit();
}

}  // namespace deepcgs::detail
