// backend = cuda for data in host memory: copy in, solve and copy out, a chunk at a time.
#include <algorithm>
#include <array>
#include <functional>
#include <tuple>
#include <utility>
#include <vector>

#include "src/cuda/engine.hpp"
#include "src/cuda/runtime.hpp"
#include "src/executor.hpp"
#include "src/task_arrays.hpp"

namespace pliant {
namespace cuda {
namespace {

template <class View>
bool is_stored(const View& view) {
  return view.data != nullptr && entries_of(view) > 0;
}

/// The same input, as `count` contiguous items at `data`.
template <Scalar T>
VectorView<T> packed(const VectorView<T>& vector, const T* data, Index count) {
  return {data, vector.size, count};
}

template <Scalar T>
MatrixView<T> packed(const MatrixView<T>& matrix, const T* data, Index count) {
  if (matrix.sparse()) return {matrix.pattern, data, matrix.rows, matrix.cols, count};
  return {data, matrix.rows, matrix.cols, count};
}

template <Scalar T>
bool has_contiguous_items(const VectorView<T>& vector) {
  return vector.stride == 1;
}

template <Scalar T>
bool has_contiguous_items(const MatrixView<T>& matrix) {
  return matrix.sparse() || (matrix.col_stride == 1 && matrix.row_stride == matrix.cols);
}

/// Where an entry lies within its item.
template <Scalar T>
Index offset_of(const VectorView<T>& vector, Index entry) {
  return entry * vector.stride;
}

template <Scalar T>
Index offset_of(const MatrixView<T>& matrix, Index entry) {
  if (matrix.sparse()) return entry;
  return (entry / matrix.cols * matrix.row_stride) + (entry % matrix.cols * matrix.col_stride);
}

/// Device bytes for the inputs and outputs of `count` problems.
template <Scalar T>
std::size_t bytes_for(const Task<T>& task, Index count) {
  std::size_t bytes = 0;
  for_each_input_and_start(task, [&](const char*, const auto& view) {
    const Index items = view.batch_stride == 0 ? 1 : count;
    if (is_stored(view)) bytes += round_up(items * entries_of(view) * sizeof(T), kAlignment);
  });
  for_each_output(task, [&](const char*, const auto* array, Index size) {
    bytes += round_up(count * size * sizeof(*array), kAlignment);
  });
  return bytes;
}

class StagingExecutor final : public Executor {
 public:
  explicit StagingExecutor(const Settings& settings)
      : engine_(settings, usable_device(kCurrentDevice)), checkpoint_(settings.checkpoint) {}

  void solve(const Task<float>& task) override { solve_in_chunks(task); }
  void solve(const Task<double>& task) override { solve_in_chunks(task); }

 private:
  template <Scalar T>
  void solve_in_chunks(const Task<T>& task) {
    const DeviceScope scope(engine_.device());
    const Index chunk = make_room(task);
    try {
      for (Index first = 0; first < task.shape.count; first += chunk) {
        if (checkpoint_) checkpoint_();
        solve_chunk(task, first, std::min(chunk, task.shape.count - first), chunk);
      }
    } catch (...) {
      cudaStreamSynchronize(stream_.get());  // No copy may outlive the caller's arrays.
      throw;
    }
  }

  /// Returns the size of a chunk.
  template <Scalar T>
  Index make_room(const Task<T>& task) {
    Index chunk = task.shape.count;
    if (bytes_for(task, chunk) <= memory_.size()) return chunk;
    const std::size_t budget = workspace_allowed(memory_.size());
    while (chunk > 1 && bytes_for(task, chunk) > budget) chunk = (chunk + 1) / 2;
    // A last chunk of one problem would share no matrix, and so be laid out unlike the others.
    while (chunk > 2 && task.shape.count % chunk == 1) --chunk;
    memory_.reserve(bytes_for(task, chunk));
    return chunk;
  }

  /// Every array has the same place in every chunk, so a shared input is copied with the first.
  template <Scalar T>
  void solve_chunk(const Task<T>& task, Index first, Index count, Index capacity) {
    std::byte* next = memory_.data();
    const auto take = [&](std::size_t bytes) {
      return std::exchange(next, next + round_up(bytes, kAlignment));
    };

    Task<T> staged = task;
    staged.shape.count = count;
    for_each_input_and_start(staged, [&](const char*, auto& view) {
      if (!is_stored(view)) {
        view.data = nullptr;
        return;
      }
      const bool shared = view.batch_stride == 0;
      auto* data =
          reinterpret_cast<T*>(take((shared ? 1 : capacity) * entries_of(view) * sizeof(T)));
      if (!shared || first == 0) copy_in(view, first, shared ? 1 : count, data);
      view = packed(view, data, shared ? 1 : count);
    });

    std::array<Download, kOutputs> downloads{};
    Download* download = downloads.data();
    for_each_output(staged, [&]<class E>(const char*, E*& array, Index size) {
      auto* data = reinterpret_cast<E*>(take(capacity * size * sizeof(E)));
      *download++ = {array + (first * size), data, count * size * sizeof(E)};
      array = data;
    });

    engine_.solve(staged, stream_.get(), task.shape.count);
    for (const auto& [to, from, bytes] : downloads) copy(to, from, bytes, cudaMemcpyDeviceToHost);
    PLIANT_CUDA_CALL(cudaStreamSynchronize, stream_.get());
  }

  template <class View, Scalar T>
  void copy_in(const View& view, Index first, Index count, T* to) {
    const Index entries = entries_of(view);
    const T* from = view.data + (first * view.batch_stride);
    const std::size_t bytes = count * entries * sizeof(T);
    if (has_contiguous_items(view) && (count == 1 || view.batch_stride == entries)) {
      return copy(to, from, bytes, cudaMemcpyHostToDevice);
    }
    auto& gathered = std::get<std::vector<T>>(gathered_);
    gathered.clear();
    for (Index i = 0; i < count; ++i, from += view.batch_stride) {
      for (Index k = 0; k < entries; ++k) gathered.push_back(from[offset_of(view, k)]);
    }
    copy(to, gathered.data(), bytes, cudaMemcpyHostToDevice);
    PLIANT_CUDA_CALL(cudaStreamSynchronize, stream_.get());  // The next input reuses `gathered`.
  }

  void copy(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind) {
    if (bytes > 0) PLIANT_CUDA_CALL(cudaMemcpyAsync, to, from, bytes, kind, stream_.get());
  }

  struct Download {
    void* to;
    const void* from;
    std::size_t bytes;
  };
  static constexpr std::size_t kOutputs = sizeof(ResultView<float>) / sizeof(void*);

  Engine engine_;
  std::function<void()> checkpoint_;
  OwnedStream stream_ = make_stream();
  Buffer memory_;
  std::tuple<std::vector<float>, std::vector<double>> gathered_;
};

}  // namespace
}  // namespace cuda

std::unique_ptr<Executor> make_cuda_executor(const Settings& settings) {
  return std::make_unique<cuda::StagingExecutor>(settings);
}

}  // namespace pliant
