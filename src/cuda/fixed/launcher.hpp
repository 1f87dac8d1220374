// What the launches for one family of problems have in common.
#pragma once

#include "src/cuda/fixed/arguments.hpp"
#include "src/cuda/fixed/recipe.hpp"
#include "src/cuda/shared_matrices.hpp"

namespace pliant::cuda::fixed {

struct Kernel {
  Recipe recipe;
  const void* handle = nullptr;
};

class Launcher {
 public:
  Launcher(const Outline& outline, const structure::Tables<Envelope>& tables, const Limits& limits);

  [[nodiscard]] Recipe lay_out(const Recipe& recipe) const;

  /// Lays the recipes out, and compiles them. Throws NoCompiler.
  [[nodiscard]] std::vector<Kernel> make(std::vector<Recipe> recipes) const;

  /// Grows the workspace towards what `count` problems can use. A smaller one still serves.
  void reserve(const Recipe& recipe, Index count);

  [[nodiscard]] const SharedMatrices& shared() const { return shared_; }
  [[nodiscard]] std::size_t bytes() const { return shared_.bytes() + arenas_.size(); }

  /// Fills in `common`, and launches. A kernel that will find `few` problems gets longer spans.
  template <class Arguments>
  void queue(const Kernel& kernel, Arguments arguments, bool few, cudaStream_t stream) const {
    const Index blocks = fill(arguments.common, kernel.recipe, arguments.task.shape.count, few);
    launch(kernel, &arguments, blocks, stream);
  }

 private:
  Index fill(Common& common, const Recipe& recipe, Index count, bool few) const;
  static void launch(const Kernel& kernel, void* arguments, Index blocks, cudaStream_t stream);

  /// The blocks that the device holds at once.
  [[nodiscard]] Index capacity(const Recipe& recipe) const;

  Limits limits_;
  DeviceTables<Envelope> tables_;
  SharedMatrices shared_;
  Buffer arenas_;  ///< For what does not fit shared memory.
};

}  // namespace pliant::cuda::fixed
