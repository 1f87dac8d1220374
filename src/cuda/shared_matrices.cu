#include "kernels/core/transfer.hpp"
#include "src/cuda/launch.cuh"
#include "src/cuda/shared_matrices.hpp"

namespace pliant::cuda {
namespace {

/// A team for each of the four matrices.
struct StoreShared {
  static constexpr Index kMatrices = 4;

  AnyProblem problem;
  Placement placement;
  StoredOnce<float> narrow;
  StoredOnce<double> wide;

  __device__ void operator()(const Team& team, Index matrix, std::byte* /*arena*/) const {
    problem.visit([&](const auto& of) {
      const auto store = [&](auto to) {
        const kernels::One first{0};
        if (matrix % 2 == 0 && to.q) load_objective(team, first, of, placement, to.q);
        if (matrix % 2 == 1 && to.j) load_rows(team, first, of, placement, to.j);
      };
      matrix < 2 ? store(narrow) : store(wide);
    });
  }
};

}  // namespace

SharedMatrices::SharedMatrices(const Outline& outline, const Placement& placement)
    : placement_(placement) {
  memory_.reserve(carve(nullptr, outline));
  carve(memory_.data(), outline);
}

void SharedMatrices::queue(const AnyProblem& problem, cudaStream_t stream) const {
  if (bytes() == 0) return;
  launch_teams(StoreShared{problem, placement_, narrow_, wide_}, StoreShared::kMatrices,
               {.team_size = kMaxBlockSize, .block_size = kMaxBlockSize}, {}, stream);
}

std::size_t SharedMatrices::carve(std::byte* memory, const Outline& outline) {
  kernels::Arena arena(memory);
  const auto take = [&]<class Entry>(StoredOnce<Entry>& to) {
    if (outline.shares_q) to.q = arena.take<Entry>(placement_.q_storage.slots);
    if (outline.shares_j) to.j = arena.take<Entry>(placement_.j_storage.slots);
  };
  take(narrow_);
  if (!outline.single_precision) take(wide_);
  return arena.used();
}

}  // namespace pliant::cuda
