#include "tests/support/fixtures.hpp"

namespace deepcgs::test {

namespace {

/// The inputs, the solver paths and the printed output of a short loop.
struct ShortLoop {
  ShortLoop(Norm norm, bool verbose) {
    SmallProblem problem(2);
    problem.options.norm = norm;
    problem.options.solver.verbose = verbose;
    Controller controller(problem.records, problem.options);
    testing::internal::CaptureStderr();
    for (int k = 0; k < 5; ++k) {
      const Step step = controller.step(u, problem.plant.step(u), MatrixXd::Constant(1, 2, 0.2));
      u = step.u;
      paths.push_back(step.path);
    }
    printed = testing::internal::GetCapturedStderr();
  }

  VectorXd u = VectorXd::Zero(2);
  std::vector<Path> paths;
  std::string printed;
};

TEST(Paths, EachStepNamesItsOwn) {
  const std::vector<Path> general = ShortLoop(Norm::l1, false).paths;
  EXPECT_EQ(general.front(), Path::interior_point);
  EXPECT_EQ(general.back(), Path::active_set);
  EXPECT_THAT(ShortLoop(Norm::l2, false).paths, testing::Each(Path::condensed));
}

TEST(Paths, VerboseShowsThemAndChangesNothing) {
  for (const Norm norm : {Norm::l1, Norm::l2}) {
    const ShortLoop quiet(norm, false);
    const ShortLoop verbose(norm, true);
    EXPECT_EQ(verbose.paths, quiet.paths);
    EXPECT_EQ(distance(verbose.u, quiet.u), 0);
    EXPECT_EQ(quiet.printed, "");
    EXPECT_THAT(verbose.printed, HasSubstr(std::string("path ") + to_string(quiet.paths.back())));
  }
}

}  // namespace

}  // namespace deepcgs::test
