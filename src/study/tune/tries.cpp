#include "src/study/tune/tries.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <deque>
#include <numeric>

#include "src/study/config/formula.hpp"
#include "src/study/results/csv.hpp"
#include "src/study/results/result_folder.hpp"

namespace deepcgs::detail {
namespace {

/// The objective, and then each limit's. Their variables are the columns and then the tuned keys.
std::deque<Formula> formulas_of(const TunePlan& plan, Names columns) {
  const std::string subject = fmt::format("the summary's columns ({})", fmt::join(columns, ", "));
  for (const KeyRange& range : plan.ranges) columns.push_back(range.key);
  std::deque<Formula> formulas;
  formulas.emplace_back(plan.objective.formula, columns, plan.objective.place, subject);
  for (const Limit& limit : plan.limits)
    formulas.emplace_back(limit.measure.formula, columns, limit.measure.place, subject);
  return formulas;
}

double mean_of(const std::vector<double>& values) {
  return std::accumulate(values.begin(), values.end(), 0.0) / static_cast<double>(values.size());
}

/// From each formula's values in the runs that did not fail.
Score score_of(const TunePlan& plan, std::vector<std::vector<double>> values, std::int64_t runs) {
  std::vector<double>& objectives = values.front();
  if (objectives.empty()) return refused_score(plan);
  Score score;
  score.failure_rate =
      static_cast<double>(runs - std::ssize(objectives)) / static_cast<double>(runs);
  const double worst = std::ranges::max(objectives);
  objectives.resize(runs, worst + std::abs(worst));
  score.objective = mean_of(objectives);
  for (std::size_t k = 0; k < plan.limits.size(); ++k) {
    const std::vector<double>& own = values[k + 1];
    score.limited.push_back(
        std::array{std::ranges::max(own), mean_of(own), std::ranges::min(own)}.at(
            plan.limits[k].statistic));
  }
  return score;
}

Names tries_header(const TunePlan& plan) {
  Names header = {"try", "round"};
  for (const KeyRange& range : plan.ranges) header.push_back(range.key);
  header.insert(header.end(), {"score", "failure_rate"});
  for (const Limit& limit : plan.limits) header.push_back(limit.name());
  header.emplace_back("within_limits");
  return header;
}

}  // namespace

double Score::violation(const TunePlan& plan) const {
  if (!std::isfinite(objective)) return HUGE_VAL;
  // Each limit adds less than one, so failures beyond their rate outweigh them all.
  double sum =
      failure_rate > plan.failure_rate ? static_cast<double>(limited.size()) + failure_rate : 0;
  for (std::size_t k = 0; k < limited.size(); ++k) {
    const double excess = plan.limits[k].excess(limited[k]);
    if (excess > 0) sum += excess / (excess + std::max(std::abs(plan.limits[k].bound), 1e-9));
  }
  return sum;
}

void check_formulas(const TunePlan& plan, const Names& columns) { formulas_of(plan, columns); }

Score refused_score(const TunePlan& plan) {
  return {HUGE_VAL, 1, std::vector<double>(plan.limits.size(), NAN)};
}

std::vector<Score> read_scores(const TunePlan& plan, const std::filesystem::path& summary,
                               const std::vector<Setting>& settings, std::int64_t runs_each) {
  CsvReader reader(summary);
  std::deque<Formula> formulas = formulas_of(plan, reader.header());
  const std::size_t status = reader.column("status");
  std::vector<Score> scores;
  for (const Setting& setting : settings) {
    std::vector<std::vector<double>> values(formulas.size());
    for (std::int64_t run = 0; run < runs_each; ++run) {
      if (!reader.next()) throw InputError(summary.string() + " lacks some of its runs");
      std::vector<double> row;
      for (const std::string_view cell : reader.cells()) row.push_back(csv_number(cell));
      row.insert(row.end(), setting.begin(), setting.end());
      std::vector<double> found;
      for (Formula& formula : formulas) found.push_back(formula(row));
      if (reader.cells()[status] != "ok" || !std::ranges::all_of(found, is_finite)) continue;
      for (std::size_t k = 0; k < found.size(); ++k) values[k].push_back(found[k]);
    }
    scores.push_back(score_of(plan, std::move(values), runs_each));
  }
  return scores;
}

const Try* best_of(const TunePlan& plan, const std::vector<Try>& tries) {
  const auto rank = [&](const Try& own) {
    return std::pair(own.score.violation(plan), own.score.objective);
  };
  const Try* best = nullptr;
  for (const Try& own : tries) {
    if (own.score.is_known() && (best == nullptr || rank(own) < rank(*best))) best = &own;
  }
  return best;
}

std::vector<Setting> finalists(const TunePlan& plan, const std::vector<Try>& tries) {
  std::vector<Setting> settings = {tries.front().setting};
  if (const Try* best = best_of(plan, tries); best != nullptr && best != tries.data())
    settings.push_back(best->setting);
  return settings;
}

void write_tries(const TunePlan& plan, const std::vector<Try>& tries,
                 const std::filesystem::path& folder) {
  std::string text;
  for (const std::string& name : tries_header(plan)) text += csv_text(name) + ",";
  text.back() = '\n';
  for (std::size_t index = 0; index < tries.size(); ++index) {
    const Score& score = tries[index].score;
    std::vector<double> numbers = tries[index].setting;
    numbers.insert(numbers.end(), {score.objective, score.failure_rate});
    numbers.insert(numbers.end(), score.limited.begin(), score.limited.end());
    numbers.resize(plan.ranges.size() + 2 + plan.limits.size(), NAN);
    text += fmt::format("{},{}", index, tries[index].round);
    for (const double number : numbers)
      text += std::isnan(number) ? "," : fmt::format(",{}", number);
    text += !score.is_known() ? ",\n" : score.violation(plan) == 0 ? ",1\n" : ",0\n";
  }
  write_atomically(folder / kTriesName, text);
}

std::vector<Try> read_tries(const TunePlan& plan, const std::filesystem::path& folder) {
  if (!std::filesystem::exists(folder / kTriesName)) return {};
  CsvReader reader(folder / kTriesName);
  const auto number_in = [&](const std::string& name) {
    const std::string_view cell = reader.cells()[reader.column(name)];
    if (!cell.empty() && std::isnan(csv_number(cell)))
      throw InputError(fmt::format("{}: {} is not a number", reader.place(), name));
    return csv_number(cell);
  };
  std::vector<Try> tries;
  while (reader.next_of_finished_file()) {
    const int last = tries.empty() ? 0 : tries.back().round;
    const double round = number_in("round");
    if (number_in("try") != static_cast<double>(tries.size()) ||
        (round != last && round != last + 1))
      throw InputError(reader.place() +
                       ": the tries are not in the order in which they were written");
    Try& own = tries.emplace_back();
    own.round = static_cast<int>(round);
    for (const KeyRange& range : plan.ranges) own.setting.push_back(number_in(range.key));
    own.score = {number_in("score"), number_in("failure_rate")};
    for (const Limit& limit : plan.limits) own.score.limited.push_back(number_in(limit.name()));
  }
  return tries;
}

}  // namespace deepcgs::detail
