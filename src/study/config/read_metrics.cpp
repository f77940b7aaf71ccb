#include <fmt/format.h>
#include <fmt/ranges.h>

#include "src/sim/equations/tokens.hpp"
#include "src/sim/metric_program.hpp"
#include "src/study/config/let.hpp"
#include "src/study/config/requirements.hpp"
#include "src/study/config/setup.hpp"

namespace deepcgs::detail {
namespace {

void read_metric(const Field& field, MetricProgram& program, Setup& setup) {
  Names keys(kMetricKinds.begin(), kMetricKinds.end());
  if (!field.value->is(Value::Kind::table))
    field.fail(R"(must be a table, such as { max = "level" })");
  keys.insert(keys.end(), {"from", "to", "band"});
  const Section section(field, keys);
  const auto is_given = [&](const char* kind) { return section.has(kind); };
  if (std::ranges::count_if(kMetricKinds, is_given) != 1)
    field.fail(fmt::format("must have exactly one of {}", fmt::join(kMetricKinds, ", ")));
  const auto* kind = std::ranges::find_if(kMetricKinds, is_given);
  const Field formula = section.need(*kind, "");
  const double duration = setup.scenario.steps * setup.sample_time;
  // No default is written, so that a window follows a duration that is swept or overridden.
  const auto time = [&](const char* key, double otherwise) {
    return section.has(key) ? section.need(key, "").non_negative() : otherwise;
  };
  MetricDefinition metric{static_cast<MetricDefinition::Kind>(kind - kMetricKinds.begin()),
                          with_lets(formula, program.names()), time("from", 0),
                          time("to", duration)};
  const double end = duration + kWholeSampleFraction * setup.sample_time;
  if (metric.from > end)
    section.need("from", "").fail(fmt::format("is beyond the run, which ends at {:g} s", duration));
  if (metric.to > end) {
    setup.warnings.push_back(fmt::format(
        "{}.to is beyond the run, so the metric ends with it, at {:g} s", field.key, duration));
    metric.to = duration;
  }
  if (metric.kind == MetricDefinition::kSettlingTime)
    metric.band =
        section.need("band", "the size within which the formula must stay").non_negative();
  else if (const std::optional<Field> band = section.find("band"))
    band->fail("is only for a settling_time; remove it");
  try {
    program.add(metric);
  } catch (const InputError& error) {
    formula.fail(fmt::format("cannot be used: {}", without_first_line(error.what())));
  }
}

}  // namespace

bool is_in_metrics(const Value& document, const std::string& name) {
  const Value* metrics = document.find("metrics");
  if (metrics == nullptr || name.empty()) return false;
  for (const Value& metric : metrics->items) {
    for (const Value& formula : metric.items) {
      try {
        const std::vector<Token> tokens = split_into_tokens(formula.text, {name});
        if (std::ranges::count(tokens, name, &Token::text) > 0) return true;
      } catch (const InputError&) {
        // The formula has other unusual names, or an error that read_metrics() reports.
        if (formula.text.find(name) != std::string::npos) return true;
      }
    }
  }
  return false;
}

void read_metrics(const std::optional<Field>& table, Setup& setup) {
  if (!table) return;
  const Section checked(*table, table->value->keys);
  setup.metric_names = table->value->keys;
  if (setup.metric_names.empty()) return;
  const auto program = std::make_shared<MetricProgram>(
      setup.plant, setup.scenario.tracked(), setup.scenario.signal_names, setup.sample_time);
  for (std::size_t k = 0; k < setup.metric_names.size(); ++k)
    read_metric(table->item(k), *program, setup);
  program->finish(setup.plant);
  setup.metrics = program;
}

}  // namespace deepcgs::detail
