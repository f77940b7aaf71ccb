#pragma once

#include "deepcgs/errors.hpp"

namespace deepcgs::detail {

/// There is no GPU to use, as opposed to one that fails to start.
class NoDevice : public BackendError {
 public:
  using BackendError::BackendError;
};

/// The GPU has run out of memory. This is the only failure that leaves the device usable.
class OutOfDeviceMemory : public BackendError {
 public:
  using BackendError::BackendError;
};

}  // namespace deepcgs::detail
