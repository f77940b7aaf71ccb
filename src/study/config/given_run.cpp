#include "src/study/config/given_run.hpp"

#include <fmt/format.h>

#include <charconv>
#include <climits>

#include "src/base/text.hpp"

namespace deepcgs::detail {

std::shared_ptr<const Setup> GivenRun::setting(const std::shared_ptr<const Setup>& own) const {
  if (draw != kNoNoise && varied.empty()) return own;
  const auto setup = std::make_shared<Setup>(*own);
  MonteCarloPlan& plan = setup->monte_carlo;
  for (std::vector<double>* noise : {&plan.sensor_noise, &plan.process_noise, &plan.data_noise}) {
    if (draw == kNoNoise) std::ranges::fill(*noise, 0);
  }
  for (Sensor& sensor : setup->scenario.sensors) sensor.dropout *= draw == kNoNoise ? 0 : 1;
  if (varied.empty()) return setup;
  const Names& inputs = setup->plant.input_names;
  setup->scenario.actuators.resize(inputs.size());
  for (std::size_t number = 0; const std::string& input : inputs) {
    for (const InstrumentKey<Actuator>& key : kInstrumentKeys<Actuator>) {
      double& value = instrument_setting(setup->scenario.actuators, number++);
      if (varied != fmt::format("actuators.{}.{}", input, key.name)) continue;
      value = varied_value;
      return setup;
    }
  }
  throw InputError(fmt::format("the varied key {} is not an actuator's setting", excerpt(varied)));
}

Eigen::RowVectorXd GivenRun::values_for(const Setup& own) const {
  Eigen::RowVectorXd values = drawn;
  for (Eigen::Index k = 0; k < values.size(); ++k) {
    if (own.monte_carlo.draws[k].name == varied) values[k] = varied_value;
    if (draw == kNoNoise && own.monte_carlo.draws[k].is_dropout()) values[k] = 0;
  }
  return values;
}

Random GivenRun::seed(const Setup& own) const {
  return {own.monte_carlo.seed, static_cast<std::uint32_t>(std::max<std::int64_t>(draw, 0)),
          moves.data(), static_cast<int>(moves.size())};
}

std::string text_of(std::span<const NoiseMove> moves) {
  std::string text;
  for (const NoiseMove& move : moves) {
    text += fmt::format("{}{}:{}", text.empty() ? "" : " ", move.draw, move.share);
    if (move.first != INT_MIN || move.last != INT_MAX)
      text += fmt::format(":{}:{}", move.first, move.last);
  }
  return text;
}

std::vector<NoiseMove> moves_in(std::string_view text) {
  std::string_view rest = text;
  const auto take = [&](std::string_view mark, auto& value) {
    if (!rest.starts_with(mark)) return false;
    const auto [end, error] =
        std::from_chars(rest.data() + mark.size(), rest.data() + rest.size(), value);
    rest.remove_prefix(end - rest.data());
    return error == std::errc();
  };
  std::vector<NoiseMove> moves;
  while (!rest.empty()) {
    NoiseMove move{0, INT_MIN, INT_MAX, 0};
    if (!take(moves.empty() ? "" : " ", move.draw) || !take(":", move.share) ||
        !(move.share >= 0 && move.share <= 1) ||
        (rest.starts_with(':') && !(take(":", move.first) && take(":", move.last))))
      throw InputError(fmt::format("\"{}\" is not a list of noise moves", excerpt(text)));
    moves.push_back(move);
  }
  return moves;
}

}  // namespace deepcgs::detail
