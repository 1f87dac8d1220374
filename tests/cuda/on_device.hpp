// Test problems in the memory of the current device.
#pragma once

#include <deque>
#include <vector>

#include "pliant/cuda.hpp"
#include "pliant/solver.hpp"
#include "src/task_arrays.hpp"
#include "tests/cuda/device_array.hpp"
#include "tests/support/judge.hpp"

namespace pliant::cuda::testing {

using namespace pliant::testing;  // NOLINT(google-build-using-namespace)

/// Whether this program is the one that runs on the emulator.
bool emulated();

struct Specimen;

/// On the emulator, its device has the shared memory for which the specimen's kernels were built.
Solver solver_for(const Specimen& specimen, CudaPath path = CudaPath::specialised);

/// A batch that is large on hardware, and on the emulator just large enough.
inline Index batch_size(Index when_emulated) { return emulated() ? when_emulated : 301; }

/// Owns copies of arrays.
class Copies {
 public:
  template <class T>
  T* of(std::span<const T> values) {
    return buffers_.emplace_back(upload(std::as_bytes(values))).template as<T>();
  }

  /// Moves a view whose items are contiguous.
  template <class View>
  void move(View& view) {
    if (view.data == nullptr) return;
    const Index size = ((view.count - 1) * view.batch_stride) + entries_of(view);
    view.data = of(std::span(view.data, size));
  }

  template <Scalar T>
  Problem<T> of(Problem<T> problem) {
    for_each_input(problem, [&](const char* /*name*/, auto& view) { move(view); });
    return problem;
  }

 private:
  std::deque<Buffer> buffers_;
};

/// Copies what a stream has written at `from` over `to`.
template <class T>
void read_into(std::vector<T>& to, const T* from, cudaStream_t stream) {
  if (to.empty()) return;
  PLIANT_CUDA_CALL(cudaMemcpyAsync, to.data(), from, to.size() * sizeof(T), cudaMemcpyDeviceToHost,
                   stream);
  PLIANT_CUDA_CALL(cudaStreamSynchronize, stream);
}

/// A problem on the device, with room for its answers.
template <Scalar T>
struct OnDevice {
  explicit OnDevice(const Problem<T>& on_host)
      : shape(shape_of(on_host)), problem(copies.of(on_host)) {
    Task<T> task{.shape = shape, .problem = {}, .start = {}, .result = {}, .criteria = {}};
    for_each_output(task, [&]<class Entry>(const char* /*name*/, Entry*& array, Index size) {
      array = outputs.emplace_back(shape.count * size * sizeof(Entry)).template as<Entry>();
    });
    result = task.result;
  }

  /// The last answers, in place.
  [[nodiscard]] WarmStart<T> start() const {
    const auto [count, n, m, p] = shape;
    return {
        {result.x, n, count}, {result.y, m, count}, {result.z, p, count}, {result.z_box, n, count}};
  }

  [[nodiscard]] Result<T> read(cudaStream_t stream) const {
    Result<T> to;
    to.resize(shape);
    const auto fetch = [stream](auto& array, const auto* from) { read_into(array, from, stream); };
    fetch(to.x, result.x);
    fetch(to.y, result.y);
    fetch(to.z, result.z);
    fetch(to.z_box, result.z_box);
    fetch(to.eq_violation, result.eq_violation);
    fetch(to.ineq_violation, result.ineq_violation);
    fetch(to.status, result.status);
    fetch(to.iterations, result.iterations);
    fetch(to.objective, result.objective);
    fetch(to.primal_residual, result.primal_residual);
    fetch(to.dual_residual, result.dual_residual);
    fetch(to.duality_gap, result.duality_gap);
    return to;
  }

  Result<T> solve(Solver& solver, const WarmStart<T>& warm_start = {}) const {
    const OwnedStream stream = make_stream();
    solver.solve(problem, result, stream.get(), warm_start);
    return read(stream.get());
  }

  Copies copies;
  std::deque<Buffer> outputs;
  Shape shape;
  Problem<T> problem;
  ResultView<T> result;
};

template <Scalar T>
Result<T> solve_on_device(const Problem<T>& problem, const Settings& settings = {}) {
  Solver solver(settings);
  return OnDevice<T>(problem).solve(solver);
}

template <Scalar T>
Result<T> reference_for(const Problem<T>& problem) {
  return pliant::solve(problem, {.backend = Backend::reference});
}

template <Scalar T>
AssertionResult have_same_bits(const Result<T>& one, const Result<T>& other) {
  for (Index i = 0; i < one.shape.count; ++i) {
    if (AssertionResult same = has_same_bits(one, i, other, i); !same) return same;
  }
  return ::testing::AssertionSuccess();
}

}  // namespace pliant::cuda::testing
