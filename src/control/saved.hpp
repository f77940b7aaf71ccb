#pragma once

#include <istream>

#include "deepcgs/controller.hpp"

namespace deepcgs::detail {

/// What Controller::save() writes.
struct SavedController {
  std::vector<Record> records;
  ControllerOptions options;
  Schedule schedule;
  Labels labels;
};

std::string saved_text(const Controller& controller);
/// Throws InputError, which does not name the file, for one that is damaged or from a later format.
SavedController read_saved(std::istream& file);
SavedController read_saved(const std::filesystem::path& path);

}  // namespace deepcgs::detail
