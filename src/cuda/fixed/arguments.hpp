// What the host gives to a launch of a kernel for fixed sizes.
#pragma once

#include "kernels/core/pass.hpp"
#include "kernels/derivatives/adjoint.hpp"
#include "kernels/derivatives/tangent.hpp"

namespace pliant::cuda::fixed {

struct Common {
  Index span;         ///< How many neighbouring problems a block takes at a time.
  std::byte* arenas;  ///< In global memory.
  void* q;            ///< The matrices that the batch shares.
  void* j;
  Placement placement;
  Envelope form;
};

template <Scalar T>
struct PassArguments {
  Common common;
  Task<T> task;
  Pass pass;
};

template <Scalar T>
struct AdjointArguments {
  Common common;
  AdjointTask<T> task;
  kernels::AdjointPlan plan;
  Adjoints adjoints;
};

template <Scalar T>
struct TangentArguments {
  Common common;
  TangentTask<T> task;
  kernels::TangentPlan plan;
};

}  // namespace pliant::cuda::fixed
