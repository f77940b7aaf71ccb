#pragma once

#include "src/study/config/setup.hpp"

namespace deepcgs::detail {

/// A number that is equal for two points, of any studies, whose runs are the same draw by draw.
/// `point` is a point's document, without the sweep. Of its metrics only those named count, and its
/// files count by the checksums of `study`. Throws InputError if it cannot be read.
std::size_t meaning_of(Value point, const Value& study, const Names& metrics,
                       const StudyLibrary& library, Setup& setup);

}  // namespace deepcgs::detail
