#pragma once

// The device memory of the instances that are being solved, with one slot for each. It grows with
// the number of jobs that are open at once.

#include <algorithm>
#include <string>

#include "kernels/solver/interior_point/cuda/assembly.cuh"

namespace deepcgs::detail {

class Slots {
 public:
  /// Points the view at the slots' arrays, and does so again whenever they grow.
  Slots(Memory& memory, const Device& device, DeviceBatchView& view, int jobs)
      : memory_(&memory), device_(&device), view_(&view), most_(std::min(jobs, kMaxSlots)) {
    reserve(1);
  }

  std::size_t bytes_each() const {
    const Shape& shape = view_->batch.shape;
    return sizeof(double) * (Instance::work_size(shape) + view_->kkt_size() + staging_size()) +
           sizeof(int) * (shape.stride() + 1) + sizeof(Progress) + sizeof(ActiveInstance) +
           sizeof(void*);
  }

  /// Makes room for `wanted` instances, or for as many as fit. The slots lose their contents if
  /// they grow.
  void reserve(int wanted) {
    if (std::min(wanted, most_) <= view_->slots) return;
    arrays_ = {};
    view_->slots = 0;
    // Spare slots make reallocation rarer, which matters since cudaFree stalls the device.
    int count = std::clamp(wanted + wanted / 4, 1, std::max(most_, 1));
    const std::size_t room = memory_->available_bytes() / 10 * kTenthsForSlots;
    while (count > 1 && bytes_for(count) > room) most_ = count -= (count + 15) / 16;
    // Another process may take memory at any time, so after a failure the count is halved.
    for (;; most_ = count /= 2) {
      try {
        return allocate(count);
      } catch (const OutOfDeviceMemory&) {
        if (count == 1)
          throw OutOfDeviceMemory("the GPU has no room for one instance, which needs " +
                                  std::to_string((bytes_for(1) >> 20) + 1) + " MiB");
      }
    }
  }

  /// Frees all the slots, and allows only half as many from then on. Returns false if there was
  /// only one.
  bool halve() {
    if (view_->slots <= 1) return false;
    most_ = view_->slots / 2;
    arrays_ = {};
    view_->slots = 0;
    return true;
  }

  const Buffer<ActiveInstance>& instances() const { return arrays_.instances; }
  const Buffer<Progress>& progress() const { return arrays_.progress; }
  double** kkt_table() const { return arrays_.kkt_table.data(); }
  const Assembly& assembly() const { return arrays_.assembly; }

 private:
  /// Many of the libraries' batched kernels take no larger batch.
  static constexpr int kMaxSlots = 65535;
  /// The tenths of the free memory that the slots may take. The libraries allocate some of the rest
  /// on their first calls.
  static constexpr std::size_t kTenthsForSlots = 8;

  struct Arrays {
    Buffer<ActiveInstance> instances;
    Buffer<double> kkt;
    Buffer<double*> kkt_table;
    Buffer<int> factor_info;
    Buffer<Progress> progress;
    Buffer<double> work;
    Buffer<int> picks;
    Buffer<double> staging;
    Assembly assembly;
  };

  Offset staging_size() const { return Offset{2} * kOperators * view_->staging_height(); }

  /// Small instances may go in larger chunks, which saves calls and costs little memory.
  int chunk_for(int count) const {
    constexpr std::size_t kBytesEach = 2 << 20;
    const std::size_t own = Assembly::bytes_each(view_->batch.shape);
    return static_cast<int>(std::min<std::size_t>(
        count, Assembly::full_chunk(*device_) * std::max<std::size_t>(kBytesEach / own, 1)));
  }

  std::size_t bytes_for(int count) const {
    return count * bytes_each() + chunk_for(count) * Assembly::bytes_each(view_->batch.shape);
  }

  void allocate(std::size_t count) {
    Memory& memory = *memory_;
    DeviceBatchView& view = *view_;
    const Shape& shape = view.batch.shape;
    arrays_ = {{memory, count},
               {memory, count * view.kkt_size()},
               {memory, count},
               {memory, count},
               {memory, count},
               {memory, count * Instance::work_size(shape)},
               {memory, count * shape.stride()},
               {memory, count * staging_size()},
               {memory, *device_, shape, chunk_for(static_cast<int>(count))}};
    std::vector<double*> table;
    for (std::size_t k = 0; k < count; ++k)
      table.push_back(arrays_.kkt.data() + k * view.kkt_size());
    arrays_.kkt_table.write(table);
    view.slots = static_cast<int>(count);
    view.instances = arrays_.instances.data();
    view.kkt = arrays_.kkt.data();
    view.factor_info = arrays_.factor_info.data();
    view.progress = arrays_.progress.data();
    view.work = arrays_.work.data();
    view.picks = arrays_.picks.data();
    view.staging = arrays_.staging.data();
  }

  Memory* memory_;
  const Device* device_;
  DeviceBatchView* view_;
  int most_;  ///< The most slots allowed. It is lowered when memory runs out.
  Arrays arrays_;
};

}  // namespace deepcgs::detail
