#pragma once

// The columns of summary.csv and of the trajectories.

#include "src/sim/loop_audit.hpp"
#include "src/study/config/study_file.hpp"
#include "src/study/results/result_folder.hpp"

namespace deepcgs::detail {

std::string summary_header(const StudyFile& study);

std::string summary_row(const StudyFile& study, std::int64_t run, const std::string& method,
                        const std::vector<double>& drawn, const LoopOutcome& outcome);

std::string trajectory_csv(const Setup& setup, const Course& course, const LoopOutcome& outcome);

}  // namespace deepcgs::detail
