#pragma once

#include <memory>
#include <span>

#include "src/study/config/section.hpp"

namespace mu {
class Parser;
}

namespace deepcgs::detail {

/// An expression in some named numbers. Every fault is an InputError that begins with `place`.
class Formula {
 public:
  /// `subject` says what the variables are, for messages. Their names may hold any characters.
  Formula(const std::string& text, const Names& variables, std::string place, std::string subject);
  Formula(const Formula&) = delete;
  Formula& operator=(const Formula&) = delete;
  ~Formula();

  /// Evaluates the formula, given a value for each variable.
  double operator()(std::span<const double> values);

 private:
  template <class Work>
  double guarded(const Work& work) const;

  std::string place_;
  std::string subject_;
  std::vector<double> values_;
  std::unique_ptr<mu::Parser> parser_;
};

}  // namespace deepcgs::detail
