#include "src/study/tune/tries.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "src/study/results/csv.hpp"

namespace deepcgs::detail {
namespace {

/// Scores one setting. `all` has a row for each formula and a column for each run.
Score score_of(const TunePlan& plan, const Eigen::MatrixXd& all) {
  std::vector<Eigen::Index> sound;
  for (Eigen::Index run = 0; run < all.cols(); ++run) {
    if (all.col(run).allFinite()) sound.push_back(run);
  }
  if (sound.empty()) return refused_score(plan);
  const Eigen::MatrixXd values = all(Eigen::all, sound);
  const auto runs = static_cast<double>(all.cols());
  const auto failed = static_cast<double>(all.cols() - values.cols());
  const double worst = values.row(0).maxCoeff();
  Score score{(values.row(0).sum() + failed * (worst + std::abs(worst))) / runs, failed / runs};
  for (int k = 0; k < std::ssize(plan.limits); ++k) {
    const auto own = values.row(k + 1);
    score.limited.push_back(
        std::array{own.maxCoeff(), own.mean(), own.minCoeff()}.at(plan.limits[k].statistic));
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
  // Each limit adds less than 1, so too many failed runs outweigh all the limits together.
  double sum =
      failure_rate > plan.failure_rate ? static_cast<double>(limited.size()) + failure_rate : 0;
  for (std::size_t k = 0; k < limited.size(); ++k) {
    const double excess = plan.limits[k].excess(limited[k]);
    if (excess > 0) sum += excess / (excess + std::max(std::abs(plan.limits[k].bound), 1e-9));
  }
  return sum;
}

Score refused_score(const TunePlan& plan) {
  return {HUGE_VAL, 1, std::vector<double>(plan.limits.size(), NAN)};
}

Scorer::Scorer(const TunePlan& plan, Names columns, std::vector<Setting> settings,
               std::int64_t runs_each)
    : plan_(&plan), settings_(std::move(settings)), runs_each_(runs_each) {
  const std::string subject = fmt::format("the summary's columns ({})", fmt::join(columns, ", "));
  for (const KeyRange& range : plan.ranges) columns.push_back(range.key);
  formulas_.emplace_back(plan.objective.formula, columns, plan.objective.place, subject);
  for (const Limit& limit : plan.limits)
    formulas_.emplace_back(limit.measure.formula, columns, limit.measure.place, subject);
  values_.setConstant(std::ssize(formulas_), std::ssize(settings_) * runs_each, NAN);
}

void Scorer::add(const RunResult& result) {
  if (result.failed || result.run < 0 || result.run >= values_.cols()) return;
  std::vector<double> variables = result.numbers;
  std::ranges::copy(settings_[result.run / runs_each_], std::back_inserter(variables));
  for (int k = 0; k < values_.rows(); ++k) values_(k, result.run) = formulas_[k](variables);
}

std::vector<Score> Scorer::scores() const {
  std::vector<Score> scores;
  for (Eigen::Index first = 0; first < values_.cols(); first += runs_each_)
    scores.push_back(score_of(*plan_, values_.middleCols(first, runs_each_)));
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
