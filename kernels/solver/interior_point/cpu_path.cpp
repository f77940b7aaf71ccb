#include "kernels/solver/interior_point/cpu_path.hpp"

#include "kernels/solver/interior_point/cpu_start.hpp"
#include "kernels/solver/interior_point/interior_point.hpp"
#include "kernels/solver/splitting/write_start.hpp"

namespace deepcgs::detail {

namespace {

class CpuInteriorPoint final : public SolverPath {
 public:
  CpuInteriorPoint(std::shared_ptr<CpuEngines> engines, const SolverSettings& settings)
      : shared_(std::move(engines)), verbose_(settings.verbose) {
    const Shape& shape = shared_->matrices().shape();
    starts_.reserve(shared_->engines().size());
    while (has_room_for_start(settings) && shape.row_form && shape.columns > shape.rows &&
           starts_.size() < shared_->engines().size())
      starts_.emplace_back(shape);
  }

  bool solve(const BatchView& batch, int count) override {
    return shared_->run(batch, count, [&](CpuEngine& engine, int job, const Deadline& deadline) {
      Job& entry = batch.jobs[job];
      entry.gram = nullptr;
      const CompressedRows* compressed = nullptr;
      if (!starts_.empty() && !entry.linear && entry.kept == nullptr &&
          !starts_warm(entry.warm, batch.outcomes[entry.state])) {
        CpuStart& start = starts_[&engine - shared_->engines().data()];
        engine.timed(kStartingSweeps,
                     [&] { start.find(batch, job, shared_->matrices()[entry.matrix]); });
        compressed = start.compressed_rows();
      }
      engine.take(batch, job, compressed);
      interior_point(engine, batch.shape, deadline, verbose_ && shared_->is_first(job));
      return true;
    });
  }

  void start_profile() override {
    for (CpuEngine& engine : shared_->engines()) engine.start_profile();
  }
  Profile profile() const override {
    Profile total{shared_->engines().front().bytes() +
                  (starts_.empty() ? 0 : starts_.front().bytes())};
    for (const CpuEngine& engine : shared_->engines()) total += engine.profile();
    return total;
  }

 private:
  std::shared_ptr<CpuEngines> shared_;
  bool verbose_;
  std::vector<CpuStart> starts_;  ///< One for each engine, or none.
};

}  // namespace

CpuEngines::CpuEngines(ThreadPool& pool, std::shared_ptr<const MatrixSet> matrices,
                       const SolverSettings& settings, int jobs)
    : pool_(&pool),
      matrices_(std::move(matrices)),
      time_limit_(settings.time_limit),
      seconds_left_(jobs, time_limit_) {
  for (const ScaledMatrix& matrix : matrices_->matrices()) views_.push_back(matrix.view());
  for (int thread = 0; thread < (jobs > 1 ? pool.size() : 1); ++thread)
    engines_.emplace_back(*matrices_, tolerances_of(settings));
  open_.reserve(jobs);
}

std::unique_ptr<SolverPath> make_interior_point_path(std::shared_ptr<CpuEngines> engines,
                                                     const SolverSettings& settings) {
  return std::make_unique<CpuInteriorPoint>(std::move(engines), settings);
}

}  // namespace deepcgs::detail
