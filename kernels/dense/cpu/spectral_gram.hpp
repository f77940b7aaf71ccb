#pragma once

// A Θ Aᵀ for a Hankel matrix, by Fourier transforms.
//
// Entry (i, k) is Σⱼ (θⱼ Aᵢⱼ) · signal[startₖ + j], so row i holds the correlations of one weighted
// window with each track of the signal. Overlap-save gives these in O(log L) operations for each
// column, where the direct sum takes L, the length of a window. The tracks' spectra are computed
// once. Rows go sixteen at a time, as the real and imaginary parts of eight lanes.

#include "kernels/dense/cpu/dense.hpp"
#include "kernels/dense/cpu/windows.hpp"

namespace deepcgs::detail {

class SpectralGram {
 public:
  /// Empty if add_to() would take longer than that many flops of the direct assembly.
  static std::optional<SpectralGram> if_quicker_than(
      double flops, const WindowSource& source, const Windows& windows,
      const DenseRoutines& routines = dense_routines());

  /// The time that add_to() takes, in those flops.
  double cost() const { return cost_; }
  Offset scratch_size() const;
  std::size_t bytes() const;

  /// Adds Σⱼ root[j]² aⱼaⱼᵀ, over the columns of A divided by the rows' scales, to a packed
  /// triangle.
  void add_to(double* triangle, const double* root, double* scratch) const;

 private:
  /// Up to eight rows whose windows start one sample apart, as members_[first] and on.
  struct Strip {
    int first;
    int count;
    int start;
    int origin;  ///< Of what is subtracted from them all, which may be a stretch of zeros.
    /// They bring the rows to one size, since two that share a lane share their rounding errors.
    double factors[8] = {};
  };
  struct Member {
    int row;
    Windows::Row slots;  ///< Counted from its track's first.
  };
  /// The rows on a track are members_[first] to members_[last − 1].
  struct Track {
    Windows::Track windows;
    int first;
    int last;
  };
  struct Block {
    int first_column;
    int last_column;
  };

  SpectralGram(const WindowSource& source, const Windows& windows, const DenseRoutines& routines);
  void group_rows(const WindowSource& source, const Windows& windows);
  int first_track_for(const Strip& strip) const;
  std::vector<Block> blocks_for(int size) const;
  double cost_for(int size) const;
  void prepare_transforms(const Windows& windows);
  void transform_tracks();
  int span_of(Block block) const {
    return times_[block.last_column - 1] - times_[block.first_column] + 1;
  }
  void scatter(const Strip& strip, const Track& track, const double* correlations,
               const Triangle& triangle) const;

  const DenseRoutines* routines_;
  std::vector<double> signal_;
  std::vector<int> times_;
  std::vector<Member> members_;
  std::vector<Strip> strips_;
  std::vector<Track> tracks_;
  std::vector<Block> blocks_;
  int size_ = 0;  ///< Of a transform.
  double cost_ = 0;
  std::vector<double> roots_;
  std::vector<double> spectra_;  ///< Conjugated and divided by size_; by track, and then block.
};

}  // namespace deepcgs::detail
