// The adjoint and the tangent of one family of problems, each compiled when it is first needed.
#pragma once

#include <array>

#include "src/cuda/fixed/launcher.hpp"

namespace pliant::cuda::fixed {

class DerivativeKernels {
 public:
  DerivativeKernels(const Family& family, const Outline& outline,
                    const structure::Tables<Envelope>& tables, const Limits& limits)
      : family_(family), launcher_(outline, tables, limits) {}

  [[nodiscard]] bool has(Job job) const { return kernels_.at(index_of(job)).handle != nullptr; }

  /// Throws NoCompiler. A graph may point to the workspace, so after a capture it only `keeps` it.
  void prepare(Job job, Index count, bool keeps) {
    Kernel& kernel = kernels_.at(index_of(job));
    if (kernel.handle == nullptr)
      kernel = launcher_.make({{family_, job, /*in_float=*/false}}).front();
    // From the first call on, either kernel finds room in it for a block.
    for (const Job each : {Job::adjoint, Job::tangent}) {
      launcher_.reserve(launcher_.lay_out({family_, each, /*in_float=*/false}), 1);
    }
    if (!keeps) launcher_.reserve(kernel.recipe, count);
  }

  template <class Arguments>
  void queue(Job job, const Arguments& arguments, cudaStream_t stream) const {
    launcher_.shared().queue(arguments.task.problem, stream);
    launcher_.queue(kernels_.at(index_of(job)), arguments, /*few=*/false, stream);
  }

 private:
  static std::size_t index_of(Job job) { return job == Job::adjoint ? 0 : 1; }

  Family family_;
  Launcher launcher_;
  std::array<Kernel, 2> kernels_{};
};

}  // namespace pliant::cuda::fixed
