#include <fmt/format.h>

#include <limits>

#include "src/study/config/setup.hpp"

namespace deepcgs::detail {
namespace {

void read_draws(const Field& table, const Names& names, const std::vector<double>& nominal,
                Stream stream, Setup& setup, int first_channel = 0) {
  const Section section(table, names);
  for (int c = 0; c < std::ssize(names); ++c) {
    const std::optional<Field> field = section.find(names[c]);
    if (!field) continue;
    const Section law(*field, {"std", "relative_std", "min", "max"});
    Draw draw{field->key.substr(field->key.find('.') + 1),
              stream,
              first_channel + c,
              law.has("min") || law.has("max"),
              nominal[c],
              0};
    if (field->value->keys.size() != (draw.uniform ? 2U : 1U))
      field->fail("must be { std = ... }, { relative_std = ... } or { min = ..., max = ... }");
    if (draw.uniform) {
      const double low = law.need("min", "the lower end").finite();
      const double high = law.need("max", "the upper end").finite();
      if (low > high) field->fail("has its min above its max; swap them");
      draw.centre = (low + high) / 2;
      draw.spread = (high - low) / 2;
    } else {
      if (!is_finite(nominal[c]))
        field->fail("has no finite value to vary about; set one, or give min and max");
      draw.spread = field->item(0).non_negative() * (law.has("std") ? 1 : std::abs(nominal[c]));
    }
    const auto warn = [&](const char* reason) {
      setup.warnings.push_back(fmt::format("{} has no effect, since {}", field->key, reason));
    };
    if (law.has("relative_std") && nominal[c] == 0 && field->item(0).number() > 0)
      warn("its spread is relative to a value of zero; give std instead");
    if (stream == Stream::disturbance_scale && setup.scenario.disturbances[c].is_zero())
      warn("scenario.disturbance gives that input nothing to scale");
    setup.monte_carlo.draws.push_back(draw);
  }
}

template <class Instrument>
void read_instrument_draws(const std::optional<Field>& table, const Names& channels, Stream stream,
                           std::vector<Instrument>& all, Setup& setup) {
  if (!table) return;
  const Section by_channel(*table, channels);
  const Names keys = instrument_key_names<Instrument>();
  all.resize(channels.size());
  for (std::size_t c = 0; c < channels.size(); ++c) {
    std::vector<double> nominal(keys.size());
    const std::size_t first = c * keys.size();
    for (std::size_t k = 0; k < keys.size(); ++k) nominal[k] = instrument_setting(all, first + k);
    if (const std::optional<Field> own = by_channel.find(channels[c]))
      read_draws(*own, keys, nominal, stream, setup, static_cast<int>(first));
  }
}

}  // namespace

bool MonteCarloPlan::redraws_data() const {
  return std::ranges::any_of(data_noise, [](double deviation) { return deviation != 0; });
}

Eigen::RowVectorXd MonteCarloPlan::sample(Random random) const {
  Eigen::RowVectorXd values(draws.size());
  std::ranges::transform(draws, values.begin(), [&](const Draw& law) {
    return law.centre + law.spread * (law.uniform
                                          ? 2 * random.uniform(law.stream, 0, law.channel) - 1
                                          : random.normal(law.stream, 0, law.channel));
  });
  return values;
}

void read_monte_carlo(const Field& table, Setup& setup) {
  const Section section(
      table, {"runs", "seed", "sensor_noise", "process_noise", "data_noise", "plant",
              "initial_state", "disturbance_scale", "disturbance_offset", "sensors", "actuators"});
  const Plant& plant = setup.plant;
  MonteCarloPlan& plan = setup.monte_carlo;
  plan.runs = section.get("runs", 1).count(1);
  plan.seed = section.get("seed", 1).integer(0, std::numeric_limits<std::int64_t>::max());
  plan.sensor_noise = section.get("sensor_noise", 0.0).deviations(plant.output_names);
  plan.process_noise = section.get("process_noise", 0.0).deviations(plant.state_names);
  plan.data_noise = section.get("data_noise", 0.0).deviations(plant.output_names);
  const std::size_t inputs = plant.input_names.size();
  read_draws(section.table("plant"), plant.parameter_names, plant.parameters, Stream::parameter,
             setup);
  read_draws(section.table("initial_state"), plant.state_names, setup.scenario.state,
             Stream::initial_state, setup);
  read_draws(section.table("disturbance_scale"), plant.input_names, std::vector<double>(inputs, 1),
             Stream::disturbance_scale, setup);
  read_draws(section.table("disturbance_offset"), plant.input_names, std::vector<double>(inputs, 0),
             Stream::disturbance_offset, setup);
  read_instrument_draws(section.find("sensors"), plant.output_names, Stream::sensor,
                        setup.scenario.sensors, setup);
  read_instrument_draws(section.find("actuators"), plant.input_names, Stream::actuator,
                        setup.scenario.actuators, setup);
}

}  // namespace deepcgs::detail
