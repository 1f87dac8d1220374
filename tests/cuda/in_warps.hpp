#pragma once

#include <cuda_runtime_api.h>

#include "pliant/result.hpp"

namespace pliant::cuda::testing {

/// Problems of 6 variables, 1 equality and 7 inequalities, with every input contiguous.
struct WarpJob {
  Problem<float> problem;
  ResultView<float> result;
  Index count;
  bool again;  ///< Solve once more, from the answer.
};

cudaError_t queue_in_warps(const WarpJob& job, cudaStream_t stream);

}  // namespace pliant::cuda::testing
