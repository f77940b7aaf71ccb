#pragma once

// H = W + stiffness, the banded block of the Newton system: its L D Lᵀ factors and its inverse.

#include "kernels/solver/instance.hpp"

namespace deepcgs::detail {

/// W is semidefinite, so a Schur complement below this fraction of its diagonal is rounding error.
inline constexpr double kLeastPivot = 1e-15;
/// Entries of H⁻¹ below this fraction of the diagonal change no sum, and would become slow
/// subnormals.
inline constexpr double kDiedAway = 1e-40;

/// Whether W joins row j, or a later one, to an earlier one.
DEEPCGS_HD inline bool joins_earlier_rows(const Instance& in, int j) {
  for (int back = 1; back <= smaller(in.shape.bandwidth, j); ++back) {
    for (int k = back; k <= in.shape.bandwidth && j - back + k < in.rows(); ++k) {
      if (in.scaled().band(k)[j - back] != 0) return true;
    }
  }
  return false;
}

/// Calls work(first, last) for the diagonal blocks of W, each on one member of the team.
template <class Team, class Work>
DEEPCGS_HD void for_each_block(const Team& team, const Instance& in, const Work& work) {
  if constexpr (Team::kAlone) {
    work(0, in.rows());
  } else {
    for (const int first : team.indices(in.rows())) {
      if (joins_earlier_rows(in, first)) continue;
      int last = first + 1;
      while (last < in.rows() && joins_earlier_rows(in, last)) ++last;
      work(first, last);
    }
  }
}

template <class Team>
DEEPCGS_HD void factorise_band(const Team& team, const Instance& in) {
  const int width = in.shape.bandwidth;
  double* pivot = in[kPivot];
  for_each_block(team, in, [&](int first, int last) {
    for (int j = first; j < last; ++j) {
      double diagonal = in.scaled().diagonal()[j];
      for (int k = 1; k <= smaller(width, j - first); ++k) {
        diagonal -= in.factor(k)[j - k] * in.factor(k)[j - k] * pivot[j - k];
      }
      pivot[j] = larger(diagonal, kLeastPivot * in.scaled().diagonal()[j]) + in[kStiffness][j];
      for (int d = 1; d <= width && j + d < in.rows(); ++d) {
        double entry = in.scaled().band(d)[j];
        for (int k = 1; k <= smaller(width - d, j - first); ++k) {
          entry -= in.factor(d + k)[j - k] * in.factor(k)[j - k] * pivot[j - k];
        }
        in.factor(d)[j] = entry / pivot[j];
      }
    }
  });
}

/// v ← H⁻¹v. The team synchronises before and after the solve.
template <class Team>
DEEPCGS_HD void solve_band(const Team& team, const Instance& in, double* v) {
  const int width = in.shape.bandwidth;
  team.sync();
  if constexpr (!Team::kAlone) {
    if (width == 1) {
      const int top = in.rows() - 1;
      const double* factor = in.factor(1);
      team.template recur<double>(
          in.rows(), [&](int k) -> double& { return v[k]; }, [&](int k) { return factor[k - 1]; });
      for (const int j : team.indices(in.rows())) v[j] /= in[kPivot][j];
      team.sync();
      return team.template recur<double>(
          in.rows(), [&](int k) -> double& { return v[top - k]; },
          [&](int k) { return factor[top - k]; });
    }
  }
  for_each_block(team, in, [&](int first, int last) {
    for (int j = first; j < last; ++j) {
      for (int k = 1; k <= smaller(width, j - first); ++k) v[j] -= in.factor(k)[j - k] * v[j - k];
    }
    for (int j = last - 1; j >= first; --j) {
      v[j] /= in[kPivot][j];
      for (int k = 1; k <= width && j + k < last; ++k) v[j] -= in.factor(k)[j] * v[j + k];
    }
  });
  team.sync();
}

/// Writes H⁻¹ into the KKT triangle by Takahashi's recurrence Z = D⁻¹L⁻¹ + (I − Lᵀ) Z. The
/// negligible entries before column kBaseStart of each row are not written.
template <class Team>
DEEPCGS_HD void write_band_inverse(const Team& team, const Instance& in) {
  const int width = in.shape.bandwidth;
  for_each_block(team, in, [&](int first, int last) {
    for (int j = last - 1; j >= first; --j) {
      const int reach = smaller(width, last - 1 - j);
      for (int d = width; d > reach; --d) in.inverse(d)[j] = 0;
      for (int d = reach; d >= 0; --d) {
        double entry = d == 0 ? 1 / in[kPivot][j] : 0;
        for (int k = 1; k <= reach; ++k) {
          entry -= in.factor(k)[j] * in.inverse(larger(d - k, k - d))[j + smaller(d, k)];
        }
        in.inverse(d)[j] = entry;
      }
    }
  });
  team.sync();
  // Outside the band, each row follows its own recurrence until its entries are negligible.
  for (const int i : team.indices(in.rows())) {
    int last_significant = i;
    const double negligible = kDiedAway * in.inverse(0)[i];
    int j = i;
    for (; j >= 0 && j >= last_significant - width; --j) {
      double entry = 0;
      if (i - j <= width) {
        entry = in.inverse(i - j)[j];
      } else {
        for (int k = 1; k <= width; ++k) entry -= in.factor(k)[j] * in.kkt(i, j + k);
      }
      in.kkt(i, j) = entry;
      if (fabs(entry) > negligible) last_significant = j;
    }
    in[kBaseStart][i] = j + 1;
  }
}

}  // namespace deepcgs::detail
