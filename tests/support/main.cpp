// The tests' main(). It exits with 3 if the back end to be tested is unavailable, as the command
// does.

#include <cstdio>

#include "src/backend/backend.hpp"
#include "tests/support/fixtures.hpp"

int main(int count, char** arguments) {
  testing::InitGoogleMock(&count, arguments);
  try {
    if (std::getenv("DEEPCGS_TEST_BACKEND") != nullptr && !GTEST_FLAG_GET(list_tests)) {
      const deepcgs::BackendKind kind = deepcgs::test::tested_settings().backend;
      std::printf("Testing the %s back end on %s\n", deepcgs::detail::name_of(kind),
                  deepcgs::detail::make_backend(kind, 0)->hardware().c_str());
    }
    return RUN_ALL_TESTS();
  } catch (const deepcgs::BackendError& error) {
    std::fprintf(stderr, "the CUDA back end is unavailable: %s\n", error.what());
    return 3;
  } catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 2;
  }
}
