#pragma once

#include <array>

namespace deepcgs::detail {

/// Why a closed loop has ended early. The last three apply only to a plant that is given as
/// equations.
enum Ending { kRunning, kDiverged, kPlanExhausted, kPlantNan, kIntegrationFailed, kBadDelay };

/// The status of a run for each Ending. A run whose plan is exhausted gets the status of its solves
/// instead.
inline constexpr std::array kEndingNames = {"ok",        "diverged",           "",
                                            "plant_nan", "integration_failed", "bad_delay"};

}  // namespace deepcgs::detail
