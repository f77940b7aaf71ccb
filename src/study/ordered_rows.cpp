#include "src/study/ordered_rows.hpp"

#include <map>

namespace deepcgs::detail {
namespace {

/// The rows that came before their turn.
class EarlyRows {
 public:
  explicit EarlyRows(std::size_t memory) : memory_(memory) {}

  bool empty() const { return rows_.empty(); }
  bool overfull() const { return bytes_ > memory_ && rows_.size() > 1; }
  OrderedRow first() const {
    const auto& [run, row] = *rows_.begin();
    return {run, row.failed, row.line};
  }

  void add(const OrderedRow& row) {
    if (rows_.try_emplace(row.run, Row{row.failed, std::string(row.line)}).second)
      bytes_ += kOverhead + row.line.size();
  }
  void drop_first() { drop(rows_.begin()); }
  /// Returns its run.
  std::int64_t drop_last() { return drop(std::prev(rows_.end())); }

 private:
  static constexpr std::size_t kOverhead = 112;
  struct Row {
    bool failed;
    std::string line;
  };

  std::int64_t drop(std::map<std::int64_t, Row>::iterator place) {
    const std::int64_t run = place->first;
    bytes_ -= kOverhead + place->second.line.size();
    rows_.erase(place);
    return run;
  }

  std::map<std::int64_t, Row> rows_;
  std::size_t memory_;
  std::size_t bytes_ = 0;
};

}  // namespace

void each_row_in_order(const std::filesystem::path& summary, std::int64_t runs, std::size_t memory,
                       const std::function<void(const OrderedRow&)>& visit) {
  for (std::int64_t next = 0; next < runs;) {
    CsvReader reader(summary);
    const std::size_t status = reader.column("status");
    EarlyRows early(memory);
    std::int64_t end = runs;
    while (next < end && reader.next()) {
      const double number = csv_number(reader.cells().front());
      if (!(number >= static_cast<double>(next) && number < static_cast<double>(end))) continue;
      const OrderedRow row{static_cast<std::int64_t>(number), reader.cells()[status] != "ok",
                           reader.line()};
      if (row.run == next) {
        visit(row);
        for (++next; !early.empty() && early.first().run == next; ++next, early.drop_first())
          visit(early.first());
      } else {
        early.add(row);
        while (early.overfull()) end = early.drop_last();
      }
    }
    for (; !early.empty(); early.drop_first()) visit(early.first());
    next = end;
  }
}

}  // namespace deepcgs::detail
