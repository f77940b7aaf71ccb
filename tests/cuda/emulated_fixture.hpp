#pragma once

#include "tests/emulator/emulator.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {

using emulator::counters;
using emulator::faults;

/// Starts from fresh counters, and ends with no faults and no leaks.
class OnEmulator : public testing::Test {
 protected:
  void SetUp() override { counters() = {}; }
  void TearDown() override {
    faults() = {};
    EXPECT_EQ(emulator::live_objects(), 0);
  }
};

}  // namespace deepcgs::test
