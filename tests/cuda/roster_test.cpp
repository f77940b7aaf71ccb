#include "kernels/solver/interior_point/cuda/roster.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

using detail::Berth;
using testing::ElementsAre;

std::vector<int> jobs_of(detail::Roster& roster) {
  std::vector<int> jobs;
  for (const Berth& berth : roster.berths()) jobs.push_back(berth.job);
  return jobs;
}

TEST(EmulatedRoster, ReflectionsWaitUntilEnoughInstancesNeedThem) {
  const std::vector starts = {0, 2, 2, 6};
  for (const bool patient : {true, false}) {
    detail::Roster roster;
    roster.begin(starts, 6, patient);
    ASSERT_TRUE(roster.admit());
    EXPECT_EQ(roster.groups().back().matrix, 2);
    roster.berths()[0].reflecting = true;
    roster.berths()[1].vectors = 9;
    roster.regroup();
    EXPECT_EQ(jobs_of(roster),
              patient ? std::vector({2, 3, 4, 5, 1}) : std::vector({2, 3, 4, 5, 1, 0}));
    roster.berths()[0].finished = roster.berths()[1].finished = true;
    roster.regroup();
    EXPECT_THAT(jobs_of(roster), ElementsAre(4, 5, 1, 0));
    EXPECT_EQ(roster.berths()[2].column, 1);
  }
}

TEST(EmulatedRoster, NewJobsTakeFreeSlotsWhileASlowOneGoesOn) {
  const std::vector starts = {0, 5};
  detail::Roster roster;
  roster.begin(starts, 3, true);
  ASSERT_TRUE(roster.admit());
  roster.berths()[1].finished = roster.berths()[2].finished = true;
  roster.regroup();
  ASSERT_EQ(roster.size(), 0);
  ASSERT_TRUE(roster.admit());
  EXPECT_THAT(jobs_of(roster), ElementsAre(3, 4));
  roster.regroup();
  EXPECT_THAT(jobs_of(roster), ElementsAre(0, 3, 4));
  EXPECT_EQ(roster.berths()[1].slot + roster.berths()[2].slot, 3);
}

}  // namespace
}  // namespace deepcgs::test
