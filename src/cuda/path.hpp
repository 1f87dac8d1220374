// The ways to solve on a device, each prepared for batches of one shape and pattern.
#pragma once

#include <functional>
#include <memory>

#include "kernels/core/task.hpp"
#include "pliant/cuda.hpp"
#include "src/cuda/either.hpp"
#include "src/cuda/layout.hpp"
#include "src/structure/tables.hpp"

namespace pliant::cuda {

using AnyTask = Either<Task<float>, Task<double>>;

inline Index count_of(const AnyTask& any) {
  return any.visit([](const auto& task) { return task.shape.count; });
}

/// What a path is prepared for, beside its tables.
struct Outline {
  Sizes sizes;
  bool single_precision = false;
  bool shares_q = false;  ///< Whether the whole batch has the same Q,
  bool shares_j = false;  ///< and the same A and G.

  friend bool operator==(const Outline&, const Outline&) = default;
};

class Path {
 public:
  virtual ~Path() = default;

  /// Grows the workspace towards what `count` problems can use. A smaller one still serves.
  virtual void reserve(Index count) = 0;

  [[nodiscard]] virtual Plan plan() const = 0;
  virtual void solve(const AnyTask& task, cudaStream_t stream) = 0;
};

/// Tables, with a copy on the current device.
template <class Form>
struct DeviceTables {
  explicit DeviceTables(const structure::Tables<Form>& tables)
      : memory(upload(std::as_bytes(tables.block()))),
        layout(tables.layout_at(memory.as<std::int32_t>())) {}

  Buffer memory;
  structure::Layout<Form> layout;
};

/// How the generic kernel would lay such problems on a device. It needs no device itself.
Layout generic_layout(const Outline& outline, const structure::Tables<Envelope>& tables,
                      const Limits& limits);

std::unique_ptr<Path> make_generic_path(const Outline& outline,
                                        const structure::Tables<Envelope>& tables,
                                        const Limits& limits);

namespace fixed {
struct Family;
}

/// Throws fixed::NoCompiler if this machine cannot make its kernels.
std::unique_ptr<Path> make_specialised_path(const fixed::Family& family, const Outline& outline,
                                            const structure::Tables<Envelope>& tables,
                                            const Limits& limits);

/// The library path calls this between its steps.
using Checkpoint = std::function<void()>;

std::unique_ptr<Path> make_dense_path(const Outline& outline, const structure::Sparsity& sparsity,
                                      const structure::Tables<Envelope>& tables,
                                      const Limits& limits, const Checkpoint& checkpoint);

std::unique_ptr<Path> make_sparse_path(const Outline& outline,
                                       const structure::Tables<Elimination>& tables,
                                       const Limits& limits, const Checkpoint& checkpoint);

}  // namespace pliant::cuda
