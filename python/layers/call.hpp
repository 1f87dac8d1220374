// What PyTorch and XLA both ask of the solver: one operation on named arrays. Nothing here knows
// of Python, since XLA calls it from threads of its own.
#pragma once

#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "pliant/cuda.hpp"
#include "pliant/settings.hpp"
#include "python/layers/failures.hpp"

namespace pliant::layers {

/// The layout of an array. The first axis counts problems, except in a sparse pattern.
struct Array {
  std::size_t place = 0;  ///< Among the addresses.
  std::vector<Index> shape;
  std::vector<Index> strides;  ///< In entries.
};

struct Gpu {
  int device = 0;
  cuda::Stream stream = nullptr;
};

/// Where the framework holds the arrays of a call.
struct Memory {
  std::vector<void*> addresses{};
  std::optional<Gpu> gpu{};
};

struct Call {
  /// "solve", "vjp", "jvp", "base" for a jvp's base point, or "check" for the shapes of a solve.
  std::string operation;
  bool single_precision = false;
  Settings settings;
  OnFailure on_failure = OnFailure::ignore;

  /// Inputs and outputs, named for the C++ argument and its field, as in "problem.Q". A sparse
  /// matrix adds "starts.Q" and "indices.Q" in host memory.
  std::map<std::string, Array, std::less<>> arrays{};
};

/// Any number of threads may call this at once. Solvers are kept, and lent to later calls.
void run(const Call& call, const Memory& memory);

/// Whether Q is given as one triangle. It must be in host memory, and have been checked.
bool has_triangular_objective(const Call& call, const Memory& memory);

}  // namespace pliant::layers
