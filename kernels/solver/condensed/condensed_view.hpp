#pragma once

// Condensed problems and their workspaces, in a GPU's memory.

#include "kernels/solver/condensed/pivoting.hpp"

namespace deepcgs::detail {

/// As CondensedProblem.
struct CondensedView {
  int count;
  int stride;
  int moving_count;
  const int* rows;
  const int* moving;
  const double* gain;
  const double* compliance;
  const double* lower;
  const double* upper;
  const double* weight;
  const double* scale;
};

/// Workspaces at equal strides. All zeros is a workspace that remembers nothing.
struct CondensedSpaces {
  enum Vector { kFree, kZ, kMultipliers, kLower, kUpper, kLeft, kRight, kVectors };
  enum List { kSides, kWanted, kActive, kPlaces, kRows, kLists };
  struct Header {
    const CondensedView* problem;
    int region;
    int active;
  };

  int readings = 0;
  int height = 0;  ///< The most rows that a problem keeps, padded.
  Header* headers = nullptr;
  double* numbers = nullptr;
  int* lists = nullptr;

  DEEPCGS_HD Offset numbers_each() const {
    return Offset{height + kVectors} * height + padded(readings);
  }
  DEEPCGS_HD Offset lists_each() const { return Offset{kLists} * height; }
};

}  // namespace deepcgs::detail
