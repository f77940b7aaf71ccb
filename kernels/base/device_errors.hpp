#pragma once

#include "deepcgs/errors.hpp"

namespace deepcgs::detail {

/// There is no GPU to use, as opposed to one that fails to start.
class NoDevice : public BackendError {
 public:
  using BackendError::BackendError;
};

/// The one failure that leaves the device usable.
class OutOfDeviceMemory : public BackendError {
 public:
  using BackendError::BackendError;
};

}  // namespace deepcgs::detail
