#include "src/options/table.hpp"
#include "src/study/config/study_file.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {

namespace {

using detail::Option;
using detail::Scope;

TEST(Options, TheManualHasARowForEach) {
  std::string manual;
  for (const auto& page :
       std::filesystem::recursive_directory_iterator(DEEPCGS_SOURCE_DIR "/docs")) {
    // The generated reference lists every option, whether or not a page explains it.
    if (page.path().extension() != ".md" || page.path().parent_path().filename() == "reference")
      continue;
    std::istringstream lines(contents(page.path()));
    for (std::string line; std::getline(lines, line);) {
      if (line.starts_with('|')) manual += line.substr(0, line.find('|', 1));
    }
  }
  ControllerOptions options;
  Schedule schedule;
  for (const detail::Options& part :
       {detail::controller_options(options), detail::switching_options(schedule)}) {
    for (const Option& option : part)
      EXPECT_NE(manual.find(std::string("`") + option.name + "`"), std::string::npos)
          << option.name;
  }
}

TEST(Options, AChangeToEachRebuildsWhatItsScopeSays) {
  const Scratch scratch;
  const auto file = scratch.write("study.toml", kSmallStudy);
  detail::Setup usual = detail::StudyFile(file, {}).first();
  for (const Option& option : detail::controller_options(usual.options)) {
    if (option.scope > Scope::batch) continue;
    const std::string other = std::visit(
        detail::Overloaded{[](const detail::Choice& choice) {
                             return choice.names.at(1 - choice.get(choice.value));
                           },
                           [](bool* flag) -> std::string { return *flag ? "false" : "true"; },
                           [&](detail::Indices*) -> std::string {
                             return is_of_inputs(option.channels) ? R"(["u1"])" : R"(["y1"])";
                           },
                           [&](int* count) -> std::string {
                             return count == &usual.options.select_columns ? "50"
                                    : *count == 3                          ? "2"
                                                                           : "3";
                           },
                           [&](Values*) -> std::string {
                             return option.channels == detail::Channels::columns ? "[1, 2]" : "1";
                           },
                           [](auto*) -> std::string { return "7"; }},
        option.place);
    const std::string assignment = std::string("controller.") + option.name + "=" + other;
    const detail::Setup changed = detail::StudyFile(file, {.overrides = {assignment}}).first();
    EXPECT_EQ(changed.bank_key != usual.bank_key, option.scope == Scope::bank) << assignment;
    EXPECT_EQ(changed.program_key != usual.program_key, option.scope <= Scope::program)
        << assignment;
    EXPECT_NE(changed.batch_key, usual.batch_key) << assignment;
  }
}

TEST(Options, EveryNumberOfATuningIsCheckedAndNamed) {
  const SmallProblem problem(1);
  for (std::size_t k = 0; k < detail::tuning_options(*std::make_unique<Tuning>()).size(); ++k) {
    ControllerOptions options = problem.options;
    const Option option = detail::tuning_options(options.tuning)[k];
    if (auto* const* values = std::get_if<Values*>(&option.place))
      **values = std::nan("");
    else if (option.offset == nullptr)
      options.tuning.constraints = {{.u = std::nan("")}};
    else
      *std::get<double*>(option.place) = std::nan("");
    EXPECT_THAT(refusal([&] { Controller(problem.records, options); }),
                testing::StartsWith(option.name));
  }
}

}  // namespace

}  // namespace deepcgs::test
