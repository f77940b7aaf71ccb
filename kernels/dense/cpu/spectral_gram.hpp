#pragma once

// Computes A Θ Aᵀ for a Hankel matrix A, by Fourier transforms. Tracks are defined in windows.hpp.
//
// Entry (i, k) is Σⱼ (θⱼ Aᵢⱼ) · signal[startₖ + j], so row i holds the correlations of one weighted
// window with each track of the signal. Overlap-save gives these in O(log L) operations for each
// column, where the direct sum takes L, the length of a window. The tracks' spectra are computed
// once. Sixteen rows are transformed at a time, as the real and imaginary parts of eight lanes.

#include "kernels/dense/cpu/dense.hpp"
#include "kernels/dense/cpu/windows.hpp"

namespace deepcgs::detail {

class SpectralGram {
 public:
  /// Returns nothing if add_to() would take longer than `flops` flops of the direct assembly.
  static std::optional<SpectralGram> if_quicker_than(
      double flops, const WindowSource& source, const Windows& windows,
      const DenseRoutines& routines = dense_routines());

  /// The time that add_to() takes, in flops of the direct assembly.
  double cost() const { return cost_; }
  Offset scratch_size() const;
  std::size_t bytes() const;

  /// Adds Σⱼ root[j]² aⱼaⱼᵀ to a packed triangle, where aⱼ is column j of A divided by the rows'
  /// scales.
  void add_to(double* triangle, const double* root, double* scratch) const;

 private:
  /// Up to eight rows whose windows start one sample apart. They begin at members_[first].
  struct Strip {
    int first;
    int count;
    int start;
    /// The start of the window that is subtracted from all the rows. It may hold only zeros.
    int origin;
    /// These factors scale the rows to the same size, since two rows that share a lane share their
    /// rounding errors.
    double factors[8] = {};
  };
  struct Member {
    int row;
    Windows::Row slots;  ///< The row's slots, counted from the first slot of its track.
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
  int size_ = 0;  ///< The number of points in a transform.
  double cost_ = 0;
  std::vector<double> roots_;
  /// The tracks' spectra, conjugated and divided by size_. They are ordered by track, and then by
  /// block.
  std::vector<double> spectra_;
};

}  // namespace deepcgs::detail
