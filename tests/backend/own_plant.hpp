#pragma once

#include "deepcgs/plant.hpp"

namespace deepcgs::test {

/// A first-order plant, made as a user makes one. It has a kernel if nvcc compiled it.
Plant make_own_plant();

}  // namespace deepcgs::test
