// What both paths do around a pass of kernels/solve.hpp.
#pragma once

#include "kernels/handover.hpp"
#include "kernels/solve.hpp"
#include "src/cuda/path.hpp"
#include "src/cuda/steps.cuh"

namespace pliant::cuda {

/// The passes of a task, numbered as their stages.
struct Passes {
  Passes(const AnyTask& any, Stage cold_start) {
    any.visit([&](const auto& task) {
      warm = task.warm;
      coarse = task.coarse();
      curvature = task.problem.Q.data == nullptr ? Curvature::convex : Curvature::unknown;
      status = task.result.status;
    });
    first = static_cast<int>(warm ? Stage::resume : cold_start);
  }

  PLIANT_FN Pass operator[](int number) const {
    return {static_cast<Stage>(number), number == first, warm, coarse, curvature};
  }

  [[nodiscard]] PLIANT_FN bool takes(int number, Index problem) const {
    return number == first || waits_for(static_cast<Stage>(number), status[problem]);
  }

  int first;
  bool warm;
  bool coarse;
  Curvature curvature;
  const Status* status;
};

/// Which problem a pass is for.
struct Transfer {
  const AnyTask* batch;
  const Placement* placement;
  Index problem;
  Pass pass;
};

struct Load : Transfer, Clearing {
  __device__ explicit Load(const Transfer& transfer) : Transfer(transfer) {}

  template <class Qp>
  __device__ void operator()(Qp& qp) const {
    batch->visit([&](const auto& task) {
      kernels::load(qp, kernels::One{problem}, task, *placement, pass);
    });
  }
};

struct Store : Transfer {
  template <class Qp, class Stages>
  __device__ void operator()(Qp& qp, const Stages& stages) const {
    batch->visit([&](const auto& task) {
      kernels::store(qp, stages, kernels::One{problem}, task, *placement, pass);
    });
  }
};

}  // namespace pliant::cuda
