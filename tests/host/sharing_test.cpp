// How workers and ranks share a study's runs.

#include "src/study/results/result_rows.hpp"
#include "src/study/run/dispatcher.hpp"
#include "src/study/run/messages.hpp"
#include "src/study/run/ranks.hpp"
#include "src/study/run/worker.hpp"
#include "tests/support/fixtures.hpp"
#include "tests/support/local_ranks.hpp"

namespace deepcgs::test {
namespace {

using testing::ElementsAre;
using testing::Optional;

/// Counts the runs that come back.
class CountingExchange final : public detail::Exchange {
 public:
  explicit CountingExchange(Exchange& inner) : inner_(&inner) {}

  std::optional<std::vector<std::int64_t>> take(int /*most*/) override { return inner_->take(8); }
  void give_back(std::span<const std::int64_t> runs) override {
    given_back += runs.size();
    inner_->give_back(runs);
  }
  void deliver(std::span<const detail::RunResult> results) override { inner_->deliver(results); }

  std::atomic<std::size_t> given_back{0};

 private:
  Exchange* inner_;
};

class Sharing : public testing::Test {
 protected:
  StudyOptions options_for(const std::string& out) const {
    return {.out = scratch / out,
            .overrides = {"monte_carlo.runs=6", "monte_carlo.sensor_noise=0.01",
                          "sweep.controller.horizon=[3, 4, 5, 6]", "scenario.duration=5"},
            .backend = BackendKind::cpu,
            .threads = 1};
  }

  void expect_same_as_alone() const {
    const StudyResult alone = run_study(file, options_for("alone"));
    for (const char* name : {"run", "rmse"})
      EXPECT_EQ(text_column(scratch / "out/summary.csv", name), text_column(alone.summary, name));
  }

  std::unique_ptr<detail::ResultFolder> open_folder() const {
    return std::make_unique<detail::ResultFolder>(
        scratch / "out", detail::to_toml(study.document()), nullptr,
        detail::SummaryRows(study).header(), study.runs(), false);
  }

  Scratch scratch;
  std::filesystem::path file = scratch.write("study.toml", kSmallStudy);
  detail::StudyFile study{file, options_for("out")};
  PostOffice post;
  ThreadRank lead{post, 0};
  ThreadRank follower{post, 1};
};

TEST_F(Sharing, RunsGivenBackGoOutFirstAndIdleWorkersWaitForThem) {
  const auto folder = open_folder();
  detail::Dispatcher dispatcher(*folder, 0, 6, 2);
  EXPECT_THAT(dispatcher.take(100), Optional(ElementsAre(0, 1, 2)));
  dispatcher.give_back(std::vector<std::int64_t>{2});
  EXPECT_THAT(dispatcher.take(100), Optional(ElementsAre(2, 3)));
  EXPECT_THAT(dispatcher.take(100), Optional(ElementsAre(4)));
  EXPECT_THAT(dispatcher.take(100), Optional(ElementsAre(5)));
  dispatcher.deliver(std::vector<detail::RunResult>(5));
  EXPECT_THAT(dispatcher.take(100), Optional(ElementsAre()));
  dispatcher.give_back(std::vector<std::int64_t>{1});
  EXPECT_THAT(dispatcher.take(100), Optional(ElementsAre(1)));
  dispatcher.deliver(std::vector<detail::RunResult>(1));
  EXPECT_EQ(dispatcher.take(100), std::nullopt);
}

TEST_F(Sharing, ImpatientWorkersOnTwoRanksComputeEachRunOnce) {
  const auto folder = open_folder();
  detail::Warnings warnings;
  detail::ProgramCache programs(warnings);
  const detail::SummaryRows rows(study);
  detail::WorkerContext context{study,    rows,  programs,
                                warnings, false, std::chrono::milliseconds(0)};
  detail::Dispatcher dispatcher(*folder, 0, study.runs(), 2);
  CountingExchange counted(dispatcher);
  detail::LeadRank near(counted, lead, "study", warnings);
  detail::FollowingRank far(follower, "study", context.stopping);
  const auto work = [&](detail::Exchange* exchange) {
    detail::Worker(context, detail::make_cpu_backend(1)).work(*exchange);
  };
  std::vector<std::future<void>> workers;
  const auto serve_until = [&](const auto& condition) {
    const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(60);
    while (!condition() && std::chrono::steady_clock::now() < deadline) near.attend();
  };
  workers.push_back(std::async(std::launch::async, work, &far));
  serve_until([&] { return counted.given_back > 0; });
  EXPECT_GE(counted.given_back, 7);
  workers.push_back(std::async(std::launch::async, work, &far));
  workers.push_back(std::async(std::launch::async, work, &near));
  serve_until([&] {
    return std::ranges::all_of(workers, [](const std::future<void>& worker) {
      return worker.wait_for(std::chrono::microseconds(50)) == std::future_status::ready;
    });
  });
  context.stopping = true;
  for (std::future<void>& worker : workers) worker.get();
  EXPECT_EQ(folder->finished(), study.runs());
  folder->tidy();
  expect_same_as_alone();
}

TEST_F(Sharing, ARankThatFallsSilentEndsTheStudyWhichThenResumes) {
  setenv("DEEPCGS_RANK_TIMEOUT", "0.2", 1);
  follower.send(
      0, detail::Packer().number(detail::kHello).text(to_toml(study.document())).text("far").bytes,
      {});
  follower.send(0, detail::Packer().number(detail::kRequest).number(5).bytes, {});
  StudyOptions options = options_for("out");
  EXPECT_THAT([&] { detail::run_study(study, options, {&lead}); },
              testing::ThrowsMessage<detail::RankLost>(HasSubstr("rank 1 on far")));
  unsetenv("DEEPCGS_RANK_TIMEOUT");
  options.resume = true;
  run_study(file, options);
  expect_same_as_alone();
}

TEST_F(Sharing, ARankThatIsCutOffDuringALongMessageWaitsOnceAndBriefly) {
  const std::atomic<bool> stopping{false};
  detail::FollowingRank far(follower, "study", stopping);
  lead.send(1, detail::Packer().number(1).number(0).runs(std::vector<std::int64_t>{0}).bytes, {});
  EXPECT_THAT(far.take(1), Optional(ElementsAre(0)));
  {
    const std::lock_guard lock(post.mutex);
    post.cut = true;
  }
  far.deliver(std::vector<detail::RunResult>{{0, false, "", std::string(10'000, '0')}});
  EXPECT_THROW(far.flush(), detail::RankLost);
  EXPECT_THROW(far.take(1), detail::RankLost);
  EXPECT_EQ(post.waited, 2 * detail::rank_patience());
}

TEST_F(Sharing, TwoRanksGiveTheResultsOfOne) {
  auto other = std::async(std::launch::async, [&] {
    return detail::run_study(study, options_for("unused"), {&follower});
  });
  EXPECT_EQ(detail::run_study(study, options_for("out"), {&lead}).computed, study.runs());
  EXPECT_EQ(other.get().runs, 0);
  expect_same_as_alone();
}

TEST_F(Sharing, ARankThatReadAnotherStudyIsNamedAndItsResultsAreNotTaken) {
  const auto folder = open_folder();
  detail::Dispatcher dispatcher(*folder, 0, study.runs(), 2);
  detail::Warnings warnings;
  detail::LeadRank near(dispatcher, lead, "study", warnings);
  const std::atomic<bool> stopping{false};
  detail::FollowingRank stranger(follower, "another study", stopping);
  stranger.deliver(std::vector<detail::RunResult>(1));
  stranger.flush();
  EXPECT_THAT(refusal([&] { near.attend(); }), HasSubstr("rank 1 has read another study"));
  near.attend();
  EXPECT_EQ(folder->finished(), 0);
}

}  // namespace
}  // namespace deepcgs::test
