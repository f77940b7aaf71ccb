// Controller::save() and load().

#include <fmt/format.h>
#include <zlib.h>

#include <nlohmann/json.hpp>

#include "tests/support/rigs.hpp"

namespace deepcgs::test {
namespace {

using nlohmann::json;

/// Returns a controller that departs from the defaults in every kind of option.
Controller scheduled_controller() {
  const ControllerOptions options{.t_ini = 2,
                                  .horizon = 6,
                                  .tuning = {.S = 0.05, .u_min = -2, .u_max = 2, .du_max = 0.7},
                                  .solver = {.max_iterations = 90},
                                  .standardise = true,
                                  .regulariser = Regulariser::causal,
                                  .offset_free = true};
  Tuning upper = options.tuning;
  upper.S = 0.4;
  const Schedule schedule{.signals = {{0}},
                          .regions = {{.upper = 0.0}, {.lower = 0.0, .tuning = upper}},
                          .hysteresis = 0.05,
                          .sample_time = 0.5,
                          .blend_time = 1.5};
  return {{lag_rig().log(60, 1), lag_rig().log(50, 2)}, options, schedule};
}

/// Returns the controller's tracking errors as it passes through both regions under a load.
VectorXd course_of(Controller controller) {
  RigLoop loop{lag_rig(), std::move(controller)};
  loop.rig.noise = 0;
  loop.load = 0.1;
  const VectorXd down = loop.run(-0.4, 15);
  return (VectorXd(30) << down, loop.run(0.5, 15)).finished();
}

class Saved : public testing::Test {
 protected:
  Saved() { scheduled_controller().save(file); }

  std::string refusal_of(const std::string& bytes) const {
    return refusal([&] { load(scratch.write("other.deepc", bytes)); });
  }
  json body() const { return json::parse(contents(file).substr(contents(file).find('\n'))); }
  static std::string signed_text(const json& object) {
    const std::string text = object.dump();
    return fmt::format("deepcgs controller 1 {}\n{}\n",
                       crc32_z(0, reinterpret_cast<const Bytef*>(text.data()), text.size()), text);
  }

  Scratch scratch;
  std::filesystem::path file = scratch / "rig.deepc";
};

TEST_F(Saved, ALoadedControllerStepsToTheBitAsItsOriginal) {
  EXPECT_EQ(distance(course_of(load(file)), course_of(scheduled_controller())), 0);
  load(file).save(scratch / "again.deepc");
  EXPECT_EQ(contents(scratch / "again.deepc"), contents(file));
}

TEST_F(Saved, EveryMethodKeepsItsPlanAndItsLatestTuning) {
  for (const Method method : {Method::deepc_gs, Method::deepc, Method::rokdeepc, Method::koopman}) {
    SmallProblem problem(3);
    problem.options.method = method;
    problem.options.kernel.rank = 20;
    Controller original(problem.records, problem.options);
    Tuning tuning = original.tuning();
    tuning.Q = Eigen::Matrix2d{{2, 0.5}, {0.5, 1}};
    original.set_tuning(tuning);
    original.save(file);
    const Query query = problem.query();
    EXPECT_EQ(distance(load(file).solve(query).u, original.solve(query).u), 0);
  }
}

TEST_F(Saved, ACutOrAChangedByteIsRefusedByName) {
  const std::string whole = contents(file);
  Dice dice(5);
  for (int trial = 0; trial < 200; ++trial) {
    const int at = dice.integer(0, trial % 2 == 0 ? 40 : static_cast<int>(whole.size()) - 2);
    std::string changed = whole;
    changed[at] = static_cast<char>(changed[at] ^ 0x40);
    EXPECT_THAT(refusal_of(changed), HasSubstr("other.deepc: ")) << at;
    EXPECT_THAT(refusal_of(whole.substr(0, at)), HasSubstr("other.deepc: ")) << at;
  }
  EXPECT_THAT(refusal([&] { load(scratch / "absent"); }), HasSubstr("absent: it cannot be read"));
  EXPECT_THAT(refusal_of("u,y\n1,2\n"), HasSubstr("not a saved controller"));
}

TEST_F(Saved, AWrongValueUnderARightChecksumIsAnInputError) {
  const json leaves = body().flatten();
  int refused = 0;
  for (const auto& leaf : leaves.items()) {
    if (leaf.key().starts_with("/records") && !leaf.key().ends_with("/0/0") &&
        std::isdigit(leaf.key().back()) != 0)
      continue;
    json object = body();
    object[json::json_pointer(leaf.key())] = json{{"not", "this"}};
    EXPECT_THAT(refusal_of(signed_text(object)), HasSubstr("other.deepc: ")) << leaf.key();
    ++refused;
  }
  EXPECT_GT(refused, 50);
  json object = body();
  object["options"]["horizon"] = 2000000000;
  EXPECT_THAT(refusal_of(signed_text(object)), HasSubstr("horizon"));
}

TEST_F(Saved, ALaterReleasesFileAsksForAnUpgrade) {
  EXPECT_THAT(refusal_of("deepcgs controller 2 0\n"), HasSubstr("version 2"));
  json object = body();
  object["options"]["clairvoyance"] = true;
  EXPECT_THAT(refusal_of(signed_text(object)), HasSubstr("\"clairvoyance\"; upgrade"));
}

TEST_F(Saved, WindowsLineEndsDoNoHarm) {
  std::string text = contents(file);
  text.insert(text.size() - 1, "\r").insert(text.find('\n'), "\r");
  EXPECT_EQ(load(scratch.write("other.deepc", text)).regions(), 2);
}

TEST_F(Saved, AFileThatCannotBeWrittenIsNamed) {
  EXPECT_THAT(refusal([&] { load(file).save(scratch / "absent/rig.deepc"); }),
              HasSubstr("absent/rig.deepc"));
}

TEST_F(Saved, TheFirstFormatStillOpensWhole) {
  EXPECT_LT(distance(course_of(load(DEEPCGS_SOURCE_DIR "/tests/stored/controller-1.deepc")),
                     course_of(scheduled_controller())),
            1e-6);
}

}  // namespace
}  // namespace deepcgs::test
