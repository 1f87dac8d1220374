#include "src/cpu/route.hpp"

#include <algorithm>

#include "src/cpu/planner.hpp"

namespace pliant::cpu {
namespace {

// Where the direct pass breaks even with full packs, in multiples of their work an iteration. A
// warm start needs one factorisation there, and a cold one about five, most of them in float32.
constexpr double kWorkOfResuming = 0.8;
constexpr double kWorkOfFollowing = 5;

/// How many times more it may take for one problem, whose other passes have no lanes to fill.
constexpr double kLanesOfOne = 12;

/// A controller's limits are idle most of the time, so a few exchanges lead from the free minimum
/// to the answer. It shares Q, and its rows are causal, which leaves much of J empty.
bool is_worth_starting_free(const Plan& plan, const Shape& shape) {
  const auto& [placement, form, shared] = plan.reduced;
  if (shared.q == nullptr || placement->q_storage.slots == 0 || shape.m > 0) return false;
  const bool causal =
      shared.j != nullptr && 4 * Index{placement->j_storage.slots} < 3 * shape.p * shape.n;
  return causal || is_large_enough_to_start_free(shape);
}

}  // namespace

Route::Route(const Passes& passes, const Plan& plan, const Shape& shape, bool warm)
    : lanes_(passes.double_lanes) {
  const Index count = shape.count;
  const bool reduced = plan.reduced.placement != nullptr;
  const bool tries_free = !warm && count > 1 && is_worth_starting_free(plan, shape);
  const Stage cold = tries_free ? Stage::free : reduced ? Stage::follow : Stage::rescue;
  first_ = warm ? Stage::resume : cold;
  for (int number = static_cast<int>(first_); number < kStages; ++number) {
    const auto stage = static_cast<Stage>(number);
    const Carrier pack =
        stage == Stage::follow && reduced ? Carrier::float_pack : Carrier::double_pack;
    const bool packed = stage != Stage::precise && fills(pack, count) &&
                        passes.bytes(plan, stage, pack) <= kMostPackBytes;
    carriers_.at(number) = packed ? pack : Carrier::scalar;
    bytes_ = std::max(bytes_, passes.bytes(plan, stage, carrier(stage)));
  }
  const double empty_lanes = std::max(1.0, kLanesOfOne / static_cast<double>(count));
  direct_budget_ =
      (warm ? kWorkOfResuming : kWorkOfFollowing) * empty_lanes * work_per_iteration(plan);
  if (tries_free) {
    free_variables_ = plan.sizes.n;
    free_size_ = plan.reduced.form->factor_slots + padded(plan.sizes.n);
  }
}

std::size_t Route::bytes() const {
  const std::size_t used = bytes_ + (sizeof(double) * (free_variables_ + free_size_));
  return (used + kAlignment - 1) / kAlignment * kAlignment;
}

FreeFactor Route::free_factor(std::byte* memory) const {
  if (free_size_ == 0) return {};
  auto* damping = reinterpret_cast<double*>(memory + bytes_);
  return {damping, damping + free_variables_, free_size_};
}

}  // namespace pliant::cpu
