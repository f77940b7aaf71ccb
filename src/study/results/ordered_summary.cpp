#include "src/study/results/ordered_summary.hpp"

#include <limits>
#include <system_error>
#include <utility>

namespace deepcgs::detail {
namespace {

constexpr std::size_t kBytesPerNode = 112;
constexpr std::size_t kBytesPerWrite = 1 << 18;

}  // namespace

OrderedSummary::OrderedSummary(const std::filesystem::path& summary, std::int64_t runs,
                               RowWatcher watcher, std::size_t memory)
    : summary_(summary),
      runs_(runs),
      watcher_(std::move(watcher)),
      memory_(memory),
      reader_(std::make_unique<CsvReader>(summary)),
      status_column_(watcher_ ? reader_->column("status") : 0),
      copy_(summary),
      unwritten_(std::string(reader_->line()) + '\n'),
      end_(runs) {}

void OrderedSummary::catch_up(std::int64_t most) {
  for (; most > 0 && next_ < end_ && reader_->next(); --most) {
    const double number = csv_number(reader_->cells().front());
    if (!(number >= static_cast<double>(next_) && number < static_cast<double>(end_))) continue;
    const OrderedRow row{static_cast<std::int64_t>(number),
                         reader_->cells()[status_column_] != "ok", reader_->line()};
    if (row.run > next_) {
      if (early_.try_emplace(row.run, row.failed, row.line).second)
        early_bytes_ += kBytesPerNode + row.line.size();
      while (early_bytes_ > memory_) end_ = take_early(false);
      continue;
    }
    write(row);
    for (++next_; !early_.empty() && early_.begin()->first == next_; ++next_) take_early(true);
  }
}

std::int64_t OrderedSummary::take_early(bool first) {
  const auto taken = early_.extract(first ? early_.begin() : std::prev(early_.end()));
  early_bytes_ -= kBytesPerNode + taken.mapped().second.size();
  if (first) write({taken.key(), taken.mapped().first, taken.mapped().second});
  return taken.key();
}

void OrderedSummary::write(const OrderedRow& row) {
  if (watcher_) watcher_(row);
  (unwritten_ += row.line) += '\n';
  ++written_;
  if (unwritten_.size() < kBytesPerWrite) return;
  copy_.append(unwritten_);
  unwritten_.clear();
}

void OrderedSummary::commit(std::int64_t expected) {
  while (true) {
    catch_up(std::numeric_limits<std::int64_t>::max());
    while (!early_.empty()) take_early(true);
    if (end_ == runs_) break;
    next_ = std::exchange(end_, runs_);
    reader_ = std::make_unique<CsvReader>(summary_);
  }
  if (written_ < expected)
    throw std::system_error(EIO, std::generic_category(),
                            "rows are missing from " + summary_.string());
  copy_.append(unwritten_);
  copy_.commit();
}

}  // namespace deepcgs::detail
