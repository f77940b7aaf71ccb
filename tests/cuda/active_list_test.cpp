#include "kernels/solver/interior_point/cuda/active_list.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

using detail::ActiveInstance;
using testing::ElementsAre;

std::vector<int> jobs_of(detail::ActiveList& active) {
  std::vector<int> jobs;
  for (const ActiveInstance& entry : active.instances()) jobs.push_back(entry.job);
  return jobs;
}

TEST(EmulatedActiveList, ReflectionsWaitUntilEnoughInstancesNeedThem) {
  const std::vector starts = {0, 2, 2, 6};
  for (const bool patient : {true, false}) {
    detail::ActiveList active;
    active.begin(starts, 6, patient);
    ASSERT_TRUE(active.admit());
    EXPECT_EQ(active.groups().back().matrix, 2);
    active.instances()[0].factor = detail::Factor::reflections;
    active.instances()[1].vectors = 9;
    active.regroup();
    EXPECT_EQ(jobs_of(active),
              patient ? std::vector({2, 3, 4, 5, 1}) : std::vector({2, 3, 4, 5, 1, 0}));
    active.instances()[0].finished = active.instances()[1].finished = true;
    active.regroup();
    EXPECT_THAT(jobs_of(active), ElementsAre(4, 5, 1, 0));
    EXPECT_EQ(active.instances()[2].column, 1);
  }
}

TEST(EmulatedActiveList, NewJobsTakeFreeSlotsWhileASlowOneGoesOn) {
  const std::vector starts = {0, 5};
  detail::ActiveList active;
  active.begin(starts, 3, true);
  ASSERT_TRUE(active.admit());
  active.instances()[1].finished = active.instances()[2].finished = true;
  active.regroup();
  ASSERT_EQ(active.size(), 0);
  ASSERT_TRUE(active.admit());
  EXPECT_THAT(jobs_of(active), ElementsAre(3, 4));
  active.regroup();
  EXPECT_THAT(jobs_of(active), ElementsAre(0, 3, 4));
  EXPECT_EQ(active.instances()[1].slot + active.instances()[2].slot, 3);
}

}  // namespace
}  // namespace deepcgs::test
