// Solving batches that live on a GPU. Including this needs no CUDA header.
#pragma once

#include <cstddef>
#include <memory>

#include "pliant/derivatives.hpp"
#include "pliant/problem.hpp"
#include "pliant/result.hpp"
#include "pliant/settings.hpp"

struct CUstream_st;

namespace pliant::cuda {

/// The same type as cudaStream_t. Null is the legacy default stream.
using Stream = CUstream_st*;

/// Stands for the device that is current on the calling thread.
inline constexpr int kCurrentDevice = -1;

/// How many GPUs can be used: 0 if the build, the driver or a device is missing.
int device_count();

/// How a batch is laid on the device.
struct Plan {
  CudaPath path = CudaPath::fused;  ///< Or `library`.
  int team_size = 0;                ///< Threads that share one problem.
  int block_size = 0;               ///< Threads in a block.
  std::size_t shared_bytes = 0;     ///< Shared memory for each block.
  std::size_t global_bytes = 0;     ///< Device memory that the solver holds as workspace.
  bool specialised =
      false;  ///< Its kernels are compiled for these sizes. The above are the first's.
};

/// Solves batches in the memory of one device, on the caller's stream.
///
/// Every view points to memory that the device can read, except a sparse matrix's `pattern`, which
/// stays in host memory. The calling thread's current device is left as it was.
///
/// Misuse throws std::invalid_argument, and a failed CUDA call std::runtime_error with its name.
/// Threads that share a solver take turns, and so do streams if they need its workspace.
class Solver {
 public:
  /// Throws std::runtime_error, saying what is missing, if there is no GPU to run on.
  explicit Solver(Settings settings = {}, int device = kCurrentDevice);
  Solver(Solver&&) noexcept;
  Solver& operator=(Solver&&) noexcept;
  ~Solver();

  [[nodiscard]] const Settings& settings() const;
  [[nodiscard]] int device() const;

  /// Does the set-up for batches of this shape and pattern, which a first solve would do otherwise.
  /// It reads no values. It may compile, allocate and wait for the device, so call it before a
  /// capture.
  template <Scalar T>
  Plan prepare(const Problem<T>& problem, const WarmStart<T>& warm_start = {});

  /// Queues the solve; `result` is ready when the stream gets that far.
  ///
  /// Once prepared, the fused path is a fixed sequence of launches. It neither allocates nor
  /// synchronises, and can be captured in a CUDA graph, which stays valid as long as the solver
  /// lives. The library path waits for the stream between its steps.
  template <Scalar T>
  void solve(const Problem<T>& problem, const ResultView<T>& result, Stream stream,
             const WarmStart<T>& warm_start = {});

  /// Queues the gradient of a loss in the inputs, as pliant::Solver::vjp defines it.
  template <Scalar T>
  void vjp(const Problem<T>& problem, const Solution<T>& solution, const Cotangent<T>& cotangent,
           const Gradient<T>& gradient, Stream stream);

  /// Queues the change of the outputs along `direction`, as pliant::Solver::jvp defines it.
  template <Scalar T>
  void jvp(const Problem<T>& problem, const Solution<T>& solution, const Problem<T>& direction,
           const Tangent<T>& tangent, Stream stream);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace pliant::cuda
