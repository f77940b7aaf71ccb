#pragma once

// The library never aborts or exits. It throws the two exceptions below, std::system_error for a
// file that cannot be written, and std::bad_alloc. A failed solve is reported by a Status.

#include <stdexcept>

namespace deepcgs {

/// The exception for bad input. Its message names the file, line, key or argument at fault, and can
/// be shown to a user. The `deepcgs` command exits with status 2 for this error.
class InputError : public std::invalid_argument {
 public:
  using std::invalid_argument::invalid_argument;
};

/// The exception for a back end that is unavailable or has failed. Its message names the missing
/// library or driver, or the call that failed. The `deepcgs` command exits with status 3 for this
/// error.
class BackendError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

}  // namespace deepcgs
