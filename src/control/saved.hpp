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
/// Throws InputError if the file is damaged or has a later format. The message does not name the
/// file.
SavedController read_saved(std::istream& file);
SavedController read_saved(const std::filesystem::path& path);

}  // namespace deepcgs::detail
