#pragma once

#include <stdexcept>

namespace deepcgs {

/// Bad input. The message names the file, key or argument at fault.
class InputError : public std::invalid_argument {
 public:
  using std::invalid_argument::invalid_argument;
};

/// The back end that was asked for is unavailable, or has failed.
class BackendError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

}  // namespace deepcgs
