#pragma once

#include <array>

namespace deepcgs::detail {

/// Why a closed loop has ended early. The last three are those of a plant that is given as
/// equations.
enum Ending { kRunning, kDiverged, kPlanExhausted, kPlantNan, kIntegrationFailed, kBadDelay };

/// The status of a run that ends so. One whose plan is exhausted has that of its solves instead.
inline constexpr std::array kEndingNames = {"ok",        "diverged",           "",
                                            "plant_nan", "integration_failed", "bad_delay"};

}  // namespace deepcgs::detail
