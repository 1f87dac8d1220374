#pragma once

#include <memory>

#include "kernels/derivatives/task.hpp"
#include "src/cuda/either.hpp"
#include "src/cuda/runtime.hpp"
#include "src/structure/structure.hpp"

namespace pliant::cuda {

namespace fixed {
class DerivativeKernels;
}

using AnyAdjointTask = Either<AdjointTask<float>, AdjointTask<double>>;
using AnyTangentTask = Either<TangentTask<float>, TangentTask<double>>;

/// Takes derivatives on a device, for batches of one shape and pattern.
class Derivatives {
 public:
  virtual ~Derivatives() = default;

  // Without kernels for the batch's sizes, the generic one serves.
  virtual void run(const AnyAdjointTask& task, const fixed::DerivativeKernels* specialised,
                   cudaStream_t stream) = 0;
  virtual void run(const AnyTangentTask& task, const fixed::DerivativeKernels* specialised,
                   cudaStream_t stream) = 0;
};

/// `sparsity` lists the entries of the sparse matrices; those of a dense one may be left out.
std::unique_ptr<Derivatives> make_derivatives(const structure::Structure& structure,
                                              const structure::Sparsity& sparsity,
                                              const Limits& limits);

}  // namespace pliant::cuda
