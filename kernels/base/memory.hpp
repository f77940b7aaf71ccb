#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <type_traits>
#include <vector>

namespace deepcgs::detail {

/// The memory in which a back end computes.
class Memory {
 public:
  Memory() = default;
  Memory(const Memory&) = delete;
  Memory& operator=(const Memory&) = delete;
  virtual ~Memory() = default;

  /// The number of bytes that a batch may still allocate. The CPU reports a budget, not the
  /// machine's memory.
  virtual std::size_t available_bytes() const = 0;
  /// Allocates memory that is filled with zeros. Throws std::bad_alloc or BackendError.
  virtual void* allocate(std::size_t bytes) = 0;
  /// The CPU leaves this memory untouched, so the pages that are never used cost nothing.
  virtual void* allocate_uninitialised(std::size_t bytes) { return allocate(bytes); }
  virtual void release(void* memory) noexcept = 0;
  virtual void upload(void* to, const void* from, std::size_t bytes) = 0;
  virtual void download(void* to, const void* from, std::size_t bytes) = 0;

  /// Copies an array to the host. A null array gives zeros.
  template <class T>
  std::vector<T> fetch(const T* from, std::size_t count) {
    std::vector<T> values(count);
    if (from != nullptr && count > 0) download(values.data(), from, count * sizeof(T));
    return values;
  }
};

/// An array in a back end's memory. The Memory must outlive the array.
template <class T>
class Buffer {
  static_assert(std::is_trivially_copyable_v<T>);

 public:
  Buffer() = default;
  Buffer(Memory& memory, std::size_t size)
      : data_(static_cast<T*>(size > 0 ? memory.allocate(size * kItem) : nullptr),
              Release{&memory}),
        size_(size) {}
  Buffer(Memory& memory, std::span<const T> values) : Buffer(memory, values.size()) {
    write(values);
  }

  static Buffer uninitialised(Memory& memory, std::size_t size) {
    Buffer buffer;
    if (size > 0)
      buffer.data_ = {static_cast<T*>(memory.allocate_uninitialised(size * kItem)),
                      Release{&memory}};
    buffer.size_ = size;
    return buffer;
  }

  T* data() const { return data_.get(); }
  std::size_t size() const { return size_; }
  std::size_t bytes() const { return size_ * kItem; }

  void write(std::span<const T> values, std::size_t first = 0) const {
    if (!values.empty()) memory().upload(data() + first, values.data(), values.size_bytes());
  }
  /// Gives every entry its default value.
  void clear() const { write(std::vector<T>(size_)); }
  void read(std::span<T> values, std::size_t first = 0) const {
    if (!values.empty()) memory().download(values.data(), data() + first, values.size_bytes());
  }
  std::vector<T> to_vector() const {
    return size_ > 0 ? memory().fetch(data(), size_) : std::vector<T>();
  }

 private:
  static constexpr std::size_t kItem = sizeof(T);  // NOLINT(bugprone-sizeof-expression)
  struct Release {
    Memory* memory;
    void operator()(T* data) const { memory->release(static_cast<void*>(data)); }
  };
  Memory& memory() const { return *data_.get_deleter().memory; }

  std::unique_ptr<T, Release> data_{nullptr, Release{nullptr}};
  std::size_t size_ = 0;
};

}  // namespace deepcgs::detail
