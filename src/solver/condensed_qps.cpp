#include "src/solver/condensed_qps.hpp"

#include <array>
#include <utility>

#include "kernels/solver/qp/cpu/cpu_qps.hpp"

namespace deepcgs::detail {
namespace {

constexpr int kMostVariables = 400;
constexpr Offset kMostEntriesOfA = 1 << 22;
/// The most rows for which the instances share one full compliance matrix A P⁻¹Aᵀ. At this size it
/// takes 32 MB.
constexpr int kMostSharedRows = 2048;
/// An instance may compute its own full compliance matrix if its size is within these limits.
constexpr int kLeastVariablesOfTriangle = 24;
constexpr int kMostRowsOfTriangle = 1024;
/// The factorised active sets (QpSpace) of all instances may take the available memory divided by
/// this number. If they are not kept, a warm start or a gradient must first factorise its active
/// rows again.
constexpr std::size_t kSpacesShare = 4;
/// The number of workers (threads, warps or blocks) that fill one multiprocessor of a GPU.
constexpr int kWorkersEach = 1024;
constexpr double kCopiesPerSecond = 1e9;
/// A matrix of this many entries fits the second-level cache beside its copy.
constexpr Offset kMostPrefetched = 1 << 15;

Buffer<double> buffer_in(Memory& memory, Offset count, Offset size_each) {
  return Buffer<double>::uninitialised(memory, count * size_each);
}

template <class T>
Strided<T> strided(T* data, Offset count, Offset size_each) {
  return {data, count > 1 ? size_each : 0};
}

Strided<const double> strided(const Columns& columns) {
  return strided(columns.data(), columns.cols(), columns.outerStride());
}

}  // namespace

StoredMatrices::StoredMatrices(const MatrixStack& source)
    : stack_(source),
      size_each_(padded(static_cast<int>(source[0].rows())) * source[0].cols()),
      on_host_(buffer_in(huge_page_memory(), count(), size_each_)) {}

void StoredMatrices::copy(int first, int last) const {
  for (int k = first; !copied_ && k < last; ++k) {
    const MatrixStack::View from = stack_[k];
    const auto rows = static_cast<int>(from.rows());
    double* to = on_host_.data() + k * size_each_;
    const Offset down = from.innerStride();
    const Offset across = from.outerStride();
    // The hardware prefetcher cannot predict the accesses of a transposition, so both the source
    // and the destination are prefetched.
    if (size_each_ <= kMostPrefetched) {
      const Offset length = down == from.cols() && across == 1 ? from.size() : 0;
      for (Offset i = 0; i < length; i += 8) __builtin_prefetch(from.data() + i);
      for (Offset i = 0; i < size_each_; i += 8) __builtin_prefetch(to + i, 1);
    }
    for (int i = 0; i < rows; i += 8) {
      const double* in = from.data() + i * down;
      double* out = to + i;
      const int height = std::min(8, rows - i);
      for (Eigen::Index j = 0; j < from.cols(); ++j, in += across, out += padded(rows)) {
#pragma GCC unroll 8
        for (int r = 0; r < 8; ++r) out[r] = r < height ? in[r * down] : 0;
      }
    }
  }
}

void StoredMatrices::finish() {
  const Eigen::Index rows = stack_[0].rows();
  stack_ = {on_host_.data(),
            stack_.size(),
            rows,
            stack_[0].cols(),
            {size_each_, 1, padded(static_cast<int>(rows))}};
  copied_ = true;
}

void StoredMatrices::copy_all(QpWorkspace& workspace) {
  if (copied_) return;
  workspace.for_ranges(count(), static_cast<double>(size_each_ + 1) / kCopiesPerSecond, 1,
                       [&](int /*thread*/, int first, int last) { copy(first, last); });
  finish();
}

Strided<const double> StoredMatrices::array(QpWorkspace& workspace) {
  if (workspace.gpu || count() == 1) copy_all(workspace);
  if (workspace.gpu && on_gpu_.size() == 0)
    on_gpu_ = {*workspace.gpu, std::span<const double>(on_host_.data(), on_host_.size())};
  return strided<const double>((workspace.gpu ? on_gpu_ : on_host_).data(), count(), size_each_);
}

QpAnswers::QpAnswers(const QpShape& shape, int instances)
    : count(instances),
      x(buffer_in(huge_page_memory(), count, shape.variables)),
      y(buffer_in(huge_page_memory(), count, shape.rows)),
      sides(Buffer<signed char>::uninitialised(huge_page_memory(), Offset{count} * shape.rows)),
      outcomes(Buffer<QpOutcome>::uninitialised(huge_page_memory(), count)) {}

QpResult QpAnswers::result(const QpShape& shape, int instance) const {
  const QpOutcome& outcome = outcomes.data()[instance];
  const signed char* first = sides.data() + Offset{instance} * shape.rows;
  return {Eigen::VectorXd::Map(x.data() + Offset{instance} * shape.variables, shape.variables),
          Eigen::VectorXd::Map(y.data() + Offset{instance} * shape.rows, shape.rows),
          outcome.objective,
          outcome.status,
          outcome.pivots,
          outcome.primal_residual,
          outcome.dual_residual,
          outcome.gap,
          Path::condensed,
          std::vector<bool>(first, first + shape.rows)};
}

void QpAnswers::write(int instance, const QpResult& result) const {
  std::copy(result.x.begin(), result.x.end(), x.data() + instance * result.x.size());
  std::copy(result.y.begin(), result.y.end(), y.data() + instance * result.y.size());
  outcomes.data()[instance] = {result.status,          result.iterations,    result.objective,
                               result.primal_residual, result.dual_residual, result.gap};
}

CondensedQps::CondensedQps(std::shared_ptr<QpWorkspace> workspace,
                           std::shared_ptr<StoredMatrices> p, std::shared_ptr<StoredMatrices> a)
    : workspace_(std::move(workspace)),
      p_(std::move(p)),
      a_(std::move(a)),
      shape_{static_cast<int>(p_->stack()[0].rows()),
             static_cast<int>((a_ ? a_ : p_)->stack()[0].rows()), !a_} {}

bool CondensedQps::suits(const QpShape& shape) {
  return shape.variables <= kMostVariables &&
         Offset{shape.rows} * shape.variables <= kMostEntriesOfA;
}

double CondensedQps::seconds_each(const QpShape& shape) {
  const double n = shape.variables;
  return 3e-7 + n * (n + shape.rows) * (5e-9 + 1e-10 * n);
}

QpLaunch CondensedQps::launch_for(QpStage stage, int count) {
  QpLaunch launch;
  launch.shape = shape_;
  launch.stage = stage;
  launch.count = count;
  launch.eps_abs = workspace_->settings.eps_abs;
  launch.eps_rel = workspace_->settings.eps_rel;
  launch.p = p_->array(*workspace_);
  if (a_) launch.a = a_->array(*workspace_);
  return launch;
}

void CondensedQps::solve(const Columns& q, const Columns& l, const Columns& u, const Start& start,
                         QpAnswers& answers) {
  QpLaunch launch = launch_for(QpStage::solve, answers.count);
  launch.q = strided(q);
  launch.l = strided(l);
  launch.u = strided(u);
  launch.shift = start.shift;
  launch.start_x = start.x;
  if (start.last != nullptr && start.last->count == answers.count) {
    launch.start =
        start.last->generation == workspace_->generation ? QpStart::space : QpStart::sides;
    if (launch.start == QpStart::sides)
      std::copy_n(start.last->sides.data(), answers.sides.size(), answers.sides.data());
  }
  ++workspace_->generation;
  keep_spaces(launch, start.keeps_columns);
  run(launch, answers);
  if (launch.spaces.data != nullptr) answers.generation = workspace_->generation;
}

void CondensedQps::differentiate(const QpAnswers& answers, const Columns& dx, QpAnswers& adjoints) {
  QpLaunch launch = launch_for(QpStage::adjoint, answers.count);
  launch.q = strided(dx);
  if (answers.generation == workspace_->generation) {
    launch.start = QpStart::space;
    launch.spaces = {workspace_->spaces.data(), QpSpace::size(shape_)};
  } else {
    launch.start = QpStart::sides;
    std::copy_n(answers.sides.data(), answers.sides.size(), adjoints.sides.data());
  }
  run(launch, adjoints);
}

/// Computing the full compliance matrix once pays off when the instances together could need at
/// least as many columns as it has.
bool CondensedQps::shares_compliance(int count) const {
  return a_ && p_->count() == 1 && a_->count() == 1 && count > 1 && shape_.rows > 0 &&
         shape_.rows <= kMostSharedRows && Offset{count} * shape_.capacity() >= shape_.rows;
}

void CondensedQps::keep_spaces(QpLaunch& launch, bool with_columns) {
  QpWorkspace& own = *workspace_;
  const Offset space = QpSpace::size(shape_);
  const Offset columns =
      with_columns && a_ && !shares_compliance(launch.count) ? QpSpace::columns_size(shape_) : 0;
  if (std::cmp_not_equal(own.spaces.size(), launch.count * space) ||
      std::cmp_not_equal(own.columns.size(), launch.count * columns)) {
    own.spaces = {};
    own.columns = {};
    if (launch.count * (space + columns) * sizeof(double) >
        own.memory().available_bytes() / kSpacesShare)
      return;
    own.spaces = buffer_in(own.memory(), launch.count, space);
    own.columns = buffer_in(own.memory(), launch.count, columns);
  }
  launch.spaces = {own.spaces.data(), space};
  launch.columns = {own.columns.data(), columns};
}

void CondensedQps::run(QpLaunch launch, QpAnswers& answers) {
  QpWorkspace& own = *workspace_;
  const int pairs = std::max(p_->count(), a_ ? a_->count() : 1);
  // The factors that this launch computes are kept only if it runs to completion.
  const auto place = [&](const Buffer<double>& kept, Buffer<double>& fresh, int count,
                         Offset size) {
    if (kept.size() == 0) fresh = buffer_in(own.memory(), count, size);
    return strided((kept.size() == 0 ? fresh : kept).data(), count, size);
  };
  Buffer<double> hessians;
  Buffer<double> row_factors;
  Buffer<double> compliance;
  launch.hessians = place(p_->factors, hessians, p_->count(), HessianFactor::size(shape_));
  launch.row_factors = place(row_factors_, row_factors, pairs, RowFactor::size(shape_));
  if (shares_compliance(launch.count))
    launch.compliance =
        place(compliance_, compliance, 1, Offset{padded(shape_.rows)} * shape_.rows).data;
  if (!own.gpu && pairs == 1 && !launch.needs_columns())
    launch.width = std::min(launch.count, QpLaunch::kMostWidth);
  launch.has_triangle = !own.gpu && launch.needs_columns() && shape_.rows <= kMostRowsOfTriangle &&
                        shape_.variables >= kLeastVariablesOfTriangle;

  const Offset scratch = launch.scratch_size();
  const int workers =
      own.gpu ? std::max(1, items_that_fit(
                                *own.gpu, scratch * sizeof(double),
                                std::min(launch.count,
                                         kWorkersEach * own.gpu->capabilities().multiprocessors)))
              : own.threads_for(launch.count, seconds_each(shape_));
  if (std::cmp_less(own.scratch.size(), workers * scratch))
    own.scratch = Buffer<double>(own.memory(), workers * scratch);
  launch.scratch = {own.scratch.data(), scratch};

  QpLaunch shared = launch;
  shared.stage = QpStage::share;
  shared.count = 1;
  shared.q = shared.l = shared.u = {};
  shared.compliance = compliance.data();
  (p_->count() < launch.count ? shared : launch).new_hessians = hessians.size() > 0;
  (pairs < launch.count ? shared : launch).new_row_factors = row_factors.size() > 0;
  if (shared.new_hessians || shared.new_row_factors || shared.compliance != nullptr)
    own.gpu ? own.gpu->run_qps(shared, 1) : run_qps_on_cpu(shared, 0, 0, 1);
  own.gpu ? run_on_gpu(launch, workers, answers) : run_on_cpu(launch, answers);
  if (hessians.size() > 0) p_->factors = std::move(hessians);
  if (row_factors.size() > 0) row_factors_ = std::move(row_factors);
  if (compliance.size() > 0) compliance_ = std::move(compliance);
}

void CondensedQps::run_on_cpu(QpLaunch launch, QpAnswers& answers) {
  launch.x = {answers.x.data(), shape_.variables};
  launch.y = {answers.y.data(), shape_.rows};
  launch.sides = {answers.sides.data(), shape_.rows};
  launch.outcomes = answers.outcomes.data();
  workspace_->for_ranges(launch.count, seconds_each(shape_), launch.width,
                         [&](int thread, int first, int last) {
                           p_->copy(first, last);
                           if (a_) a_->copy(first, last);
                           run_qps_on_cpu(launch, thread, first, last);
                         });
  p_->finish();
  if (a_) a_->finish();
}

void CondensedQps::run_on_gpu(QpLaunch launch, int workers, QpAnswers& answers) {
  Backend& gpu = *workspace_->gpu;
  const auto upload = [&](Strided<const double>& vectors, int length) {
    const Offset count = vectors.data == nullptr ? 0 : vectors.stride == 0 ? 1 : launch.count;
    Buffer<double> copy(
        gpu, std::span(vectors.data, count > 0 ? (count - 1) * vectors.stride + length : 0));
    vectors.data = copy.data();
    return copy;
  };
  const std::array inputs = {upload(launch.q, shape_.variables), upload(launch.l, shape_.rows),
                             upload(launch.u, shape_.rows)};
  const auto whole = [](const auto& buffer) { return std::span(buffer.data(), buffer.size()); };
  const Buffer<double> x(gpu, answers.x.size());
  const Buffer<double> y(gpu, answers.y.size());
  const Buffer<signed char> sides(gpu, answers.sides.size());
  const Buffer<QpOutcome> outcomes(gpu, answers.outcomes.size());
  if (launch.start == QpStart::sides) sides.write(whole(answers.sides));
  if (launch.stage == QpStage::adjoint) outcomes.write(whole(answers.outcomes));
  launch.x = {x.data(), shape_.variables};
  launch.y = {y.data(), shape_.rows};
  launch.sides = {sides.data(), shape_.rows};
  launch.outcomes = outcomes.data();
  gpu.run_qps(launch, workers);
  x.read(whole(answers.x));
  y.read(whole(answers.y));
  sides.read(whole(answers.sides));
  outcomes.read(whole(answers.outcomes));
}

}  // namespace deepcgs::detail
