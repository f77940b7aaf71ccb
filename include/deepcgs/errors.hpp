#pragma once

// The library never aborts or exits. It throws these two, std::system_error for a file that cannot
// be written, and std::bad_alloc. A solve that fails is a Status, and no exception.

#include <stdexcept>

namespace deepcgs {

/// Bad input. The message names the file, line, key or argument at fault, and is fit to show to
/// a user. The command exits with status 2 for it.
class InputError : public std::invalid_argument {
 public:
  using std::invalid_argument::invalid_argument;
};

/// The back end that was asked for is unavailable, or has failed. The message names the missing
/// library or driver, or the call that failed. The command exits with status 3 for it.
class BackendError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

}  // namespace deepcgs
