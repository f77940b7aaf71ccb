#pragma once

#include "src/study/config/setup.hpp"

namespace deepcgs::detail {

/// Returns a hash that is equal for two points, even of different studies, if their runs are the
/// same for every draw. `point` is a point's document, without the sweep. Only the named metrics
/// enter the hash, and files enter through their checksums in `study`. Throws InputError if the
/// point cannot be read.
std::size_t meaning_of(Value point, const Value& study, const Names& metrics,
                       const StudyLibrary& library, Setup& setup);

}  // namespace deepcgs::detail
