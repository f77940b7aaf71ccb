#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <new>

namespace deepcgs::detail {

inline constexpr std::align_val_t kCacheLine{64};

/// An array of doubles that starts on a cache line.
class AlignedArray {
 public:
  AlignedArray() = default;
  /// Allocates an array of zeros.
  explicit AlignedArray(std::ptrdiff_t size) : AlignedArray(uninitialised(size)) {
    std::fill_n(data(), size, 0.0);
  }
  /// Allocates without writing, so that pages which are never used cost no memory.
  static AlignedArray uninitialised(std::ptrdiff_t size) {
    AlignedArray array;
    array.data_.reset(static_cast<double*>(::operator new(size * sizeof(double), kCacheLine)));
    array.size_ = size;
    return array;
  }

  double* data() const { return data_.get(); }
  std::ptrdiff_t size() const { return size_; }
  std::size_t bytes() const { return size_ * sizeof(double); }
  double& operator[](std::ptrdiff_t i) const { return data()[i]; }

 private:
  struct Release {
    void operator()(double* data) const { ::operator delete(data, kCacheLine); }
  };
  std::unique_ptr<double, Release> data_;
  std::ptrdiff_t size_ = 0;
};

}  // namespace deepcgs::detail
