#include "src/cuda/fixed/launcher.hpp"

#include <algorithm>

#include "src/cuda/fixed/compiler.hpp"
#include "src/cuda/fixed/layouts.hpp"

namespace pliant::cuda::fixed {

Launcher::Launcher(const Outline& outline, const structure::Tables<Envelope>& tables,
                   const Limits& limits)
    : limits_(limits), tables_(tables), shared_(outline, tables_.layout.placement) {}

Recipe Launcher::lay_out(const Recipe& recipe) const { return best_layout(recipe, limits_); }

std::vector<Kernel> Launcher::make(std::vector<Recipe> recipes) const {
  for (Recipe& recipe : recipes) recipe = lay_out(recipe);
  std::vector<Kernel> kernels;
  for (const void* handle : kernels_for(recipes)) {
    allow_all_shared_memory(handle, limits_);
    kernels.push_back({recipes[kernels.size()], handle});
  }
  return kernels;
}

void Launcher::reserve(const Recipe& recipe, Index count) {
  if (recipe.global_stride == 0) return;
  const Index blocks = std::min((count + recipe.teams() - 1) / recipe.teams(), capacity(recipe));
  arenas_.reserve_items(blocks, recipe.teams() * recipe.global_stride);
}

Index Launcher::fill(Common& common, const Recipe& recipe, Index count, bool few) const {
  constexpr Index kWaves = 4;  // More would even out the blocks' work, but fill fewer teams.
  const Index at_once = capacity(recipe) * recipe.teams();
  const Index span = recipe.teams() * std::max<Index>(count / (at_once * (few ? 1 : kWaves)), 1);
  const bool narrow = recipe.in_float || recipe.family.single_precision;
  common = {.span = span,
            .arenas = arenas_.data(),
            .q = narrow ? static_cast<void*>(shared_.narrow().q) : shared_.wide().q,
            .j = narrow ? static_cast<void*>(shared_.narrow().j) : shared_.wide().j,
            .placement = tables_.layout.placement,
            .form = tables_.layout.form};
  const Index blocks = (count + span - 1) / span;
  if (recipe.global_stride == 0) return blocks;
  const auto arenas = static_cast<Index>(arenas_.size() / (recipe.teams() * recipe.global_stride));
  return std::min({blocks, arenas, capacity(recipe)});
}

void Launcher::launch(const Kernel& kernel, void* arguments, Index blocks, cudaStream_t stream) {
  launch_kernel(kernel.handle, arguments, blocks, kernel.recipe.block_size(),
                kernel.recipe.shared_bytes(), stream);
}

Index Launcher::capacity(const Recipe& recipe) const {
  return Index{limits_.multiprocessors} * resident_blocks(recipe, limits_);
}

}  // namespace pliant::cuda::fixed
