#pragma once

// The columns of summary.csv and of the trajectories.

#include "src/sim/loop_audit.hpp"
#include "src/study/config/study_file.hpp"
#include "src/study/results/result_folder.hpp"

namespace deepcgs::detail {

Names summary_columns(const StudyFile& study);
/// The first line of summary.csv, with its line feed.
std::string summary_header(const StudyFile& study);

/// A run's row of the summary, with no trajectory. What is missing of the outcome counts as NaN.
RunResult result_of(const StudyFile& study, std::int64_t run, const std::string& method,
                    const Eigen::RowVectorXd& drawn, const LoopOutcome& outcome);

std::string trajectory_csv(const Setup& setup, const ScenarioTables& tables,
                           const LoopOutcome& outcome);

}  // namespace deepcgs::detail
