// The specialised path: a launch for each pass, of a kernel that is compiled for the batch's sizes.
#include "src/cuda/path.hpp"

#include "src/cuda/fixed/launcher.hpp"
#include "src/cuda/rescue.hpp"

namespace pliant::cuda {
namespace fixed {
namespace {

std::vector<Recipe> recipes_for(const Family& family) {
  std::vector<Recipe> recipes(kernels_of(family));
  for (int k = 0; k < kernels_of(family); ++k) recipes[k] = recipe_of(family, k);
  return recipes;
}

class SpecialisedPath final : public Path {
 public:
  SpecialisedPath(const Family& family, const Outline& outline,
                  const structure::Tables<Envelope>& tables, const Limits& limits)
      : launcher_(outline, tables, limits),
        kernels_(launcher_.make(recipes_for(family))),
        rescue_(outline, tables, limits) {}

  void reserve(Index count) override {
    for (const Kernel& kernel : kernels_) launcher_.reserve(kernel.recipe, count);
    rescue_.reserve(count);
  }

  [[nodiscard]] Plan plan() const override {
    const Recipe& first = kernels_.front().recipe;
    return {.path = CudaPath::fused,
            .team_size = first.team_size,
            .block_size = first.block_size(),
            .shared_bytes = first.shared_bytes(),
            .global_bytes = launcher_.bytes() + rescue_.bytes(),
            .specialised = true};
  }

  void solve(const AnyTask& any, cudaStream_t stream) override {
    turns_.take(stream, [&] {
      any.visit([&](const auto& task) { queue_passes(task, stream); });
      rescue_.queue(any, stream);
    });
  }

 private:
  template <Scalar T>
  void queue_passes(const Task<T>& task, cudaStream_t stream) const {
    const Family& family = kernels_.front().recipe.family;
    Pass pass{.warm = task.warm,
              .curvature = family.has_objective ? Curvature::unknown : Curvature::convex};
    const auto queue = [&](const Kernel& kernel, Stage stage, bool few) {
      pass.stage = stage;
      launcher_.queue(kernel, PassArguments<T>{{}, task, pass}, few, stream);
      pass.first = false;
    };
    launcher_.shared().queue(task.problem, stream);
    const bool guesses =
        task.warm || (family.shares_q && is_large_enough_to_start_free(task.shape));
    if (guesses) queue(kernels_[1], task.warm ? Stage::resume : Stage::free, /*few=*/false);
    for (const Kernel& kernel : kernels_) {
      queue(kernel, stage_of(kernel.recipe.job), guesses || kernel.recipe.job == Job::settle);
    }
  }

  Launcher launcher_;
  std::vector<Kernel> kernels_;
  Rescue rescue_;
  Turns turns_;
};

}  // namespace
}  // namespace fixed

std::unique_ptr<Path> make_specialised_path(const fixed::Family& family, const Outline& outline,
                                            const structure::Tables<Envelope>& tables,
                                            const Limits& limits) {
  return std::make_unique<fixed::SpecialisedPath>(family, outline, tables, limits);
}

}  // namespace pliant::cuda
