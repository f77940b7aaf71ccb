#include "src/study/config/setup.hpp"

namespace deepcgs::detail {
namespace {

/// No default is written, so that a study without these tables still matches its stored copy.
template <class Instrument>
void read_instrument_table(const std::optional<Field>& table, const Names& channels,
                           std::vector<Instrument>& all) {
  if (!table) return;
  const Section by_channel(*table, channels);
  all.resize(channels.size());
  for (std::size_t c = 0; c < channels.size(); ++c) {
    const std::optional<Field> own = by_channel.find(channels[c]);
    if (!own) continue;
    const Section section(*own, instrument_key_names<Instrument>());
    for (const InstrumentKey<Instrument>& key : kInstrumentKeys<Instrument>) {
      if (const std::optional<Field> field = section.find(key.name))
        all[c].*key.member = field->number();
    }
  }
}

}  // namespace

void read_instruments(const Section& top, Setup& setup) {
  ScenarioPlan& plan = setup.scenario;
  read_instrument_table(top.find("sensors"), setup.plant.output_names, plan.sensors);
  read_instrument_table(top.find("actuators"), setup.plant.input_names, plan.actuators);
  if (const std::optional<InstrumentFault> fault =
          instrument_fault(setup.plant, setup.sample_time, plan.sensors, plan.actuators)) {
    Value* value = top.field().value;
    for (const std::string& key : fault->keys) value = value->find(key);
    Field{value, fault->dotted()}.fail(fault->problem);
  }
}

}  // namespace deepcgs::detail
