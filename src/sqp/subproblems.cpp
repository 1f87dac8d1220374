#include "src/sqp/subproblems.hpp"

#include <algorithm>
#include <deque>
#include <numeric>

namespace pliant::sqp {

void SparseBlocks::add(Run run) {
  const Index skipped = std::max<Index>(-run.col, 0);
  if (run.row < 0) return;
  runs_.push_back({run.row, run.col + skipped, run.size - skipped, run.source + skipped});
}

void SparseBlocks::find_pattern() {
  starts_.assign(rows_ + 1, 0);
  indices_.clear();
  sources_.clear();
  unseen_.clear();
  for (const Run& run : runs_) {
    for (Index i = 0; i < run.size; ++i) {
      const bool stored = run.source == kMinusOne || seen_[run.source + i] != 0;
      (stored ? sources_ : unseen_).push_back(run.source + i);
      if (!stored) continue;
      indices_.push_back(static_cast<std::int32_t>(run.col + i));
      ++starts_[run.row + 1];
    }
  }
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
}

MatrixView<double> SparseBlocks::pack(std::span<const Vector* const> blocks) {
  if (rows_ == 0) return {};
  if (starts_.empty()) seen_.setZero(blocks.front()->size());
  for (const Vector* block : blocks) seen_ += block->cwiseAbs();
  if (starts_.empty() || std::ranges::any_of(unseen_, [&](Index i) { return seen_[i] != 0; })) {
    find_pattern();
  }

  values_.resize((sources_.size() * blocks.size()) + 1);  // Never empty, so never absent.
  double* value = values_.data();
  for (const Vector* block : blocks) {
    for (const Index source : sources_) *value++ = source == kMinusOne ? -1 : (*block)[source];
  }
  const Pattern pattern{starts_.data(), indices_.data(), std::ssize(indices_)};
  return {pattern, values_.data(), rows_, cols_, std::ssize(blocks)};
}

SubproblemBatch::SubproblemBatch(const Layout& layout, Solve solve)
    : layout_(&layout),
      solve_(std::move(solve)),
      hessian_(layout.free().size, layout.free().size),
      equalities_(layout.equalities.size, layout.free().size),
      inequalities_(layout.inequalities.size, layout.free().size) {
  for (const Slot& slot : layout.slots) {
    const Index col = slot.dx.start - layout.free().start;
    const Index width = slot.step().size;
    for (Index i = 0; i < width; ++i) {
      hessian_.add({col + i, col, width, slot.hessian.start + (i * width)});
    }
    for (Index i = 0; i < slot.rows(); ++i) {
      const Index row = slot.row(i);
      const Index source = slot.jacobian.start + (i * width);
      if (row >= layout.inequalities.start) {
        inequalities_.add({row - layout.inequalities.start, col, width, source});
        continue;
      }
      equalities_.add({row, col, width, source});
      const Index next = slot.defect.size;
      if (i >= next) continue;
      if (slot.defect_next.size > 0) {
        equalities_.add({row, col + width, next, slot.defect_next.start + (i * next)});
      } else {
        equalities_.add({row, col + width + i, 1, SparseBlocks::kMinusOne});
      }
    }
  }
}

void SubproblemBatch::solve(std::span<Subproblem* const> batch, bool warm) {
  const Layout& layout = *layout_;
  const Range free = layout.free();
  const Range eq = layout.equalities;
  const Range ineq = layout.inequalities;
  const Index count = std::ssize(batch);

  std::deque<std::vector<double>> stacks;
  const auto stack = [&](auto vector_of, Range range) -> VectorView<double> {
    if (range.size == 0) return {};
    std::vector<double>& stacked = stacks.emplace_back(count * range.size);
    for (Index i = 0; i < count; ++i) {
      const double* first = std::invoke(vector_of, *batch[i]).data() + range.start;
      std::copy_n(first, range.size, &stacked[i * range.size]);
    }
    return {stacked.data(), range.size, count};
  };
  const auto gamma = [](const Subproblem& qp) { return std::span(&qp.gamma, 1); };
  std::vector<const Vector*> hessians, jacobians;
  for (const Subproblem* qp : batch) {
    hessians.push_back(&qp->hessians);
    jacobians.push_back(qp->jacobians);
  }

  const pliant::Problem<double> problem{.Q = hessian_.pack(hessians),
                                        .c = stack(&Subproblem::gradient, free),
                                        .A = equalities_.pack(jacobians),
                                        .b = stack(&Subproblem::row_upper, eq),
                                        .G = inequalities_.pack(jacobians),
                                        .h = stack(&Subproblem::row_upper, ineq),
                                        .l = stack(&Subproblem::row_lower, ineq),
                                        .lb = stack(&Subproblem::lower, free),
                                        .ub = stack(&Subproblem::upper, free),
                                        .gamma = stack(gamma, {0, 1}),
                                        .eq_compliance = stack(&Subproblem::compliance, eq),
                                        .ineq_compliance = stack(&Subproblem::compliance, ineq)};
  WarmStart<double> warm_start;
  if (warm) {
    warm_start = {.x = stack(&Subproblem::step, free),
                  .y = stack(&Subproblem::multipliers, eq),
                  .z = stack(&Subproblem::multipliers, ineq),
                  .z_box = stack(&Subproblem::bound_multipliers, free)};
  }
  solve_(problem, result_, warm_start);

  for (Index i = 0; i < count; ++i) {
    Subproblem& qp = *batch[i];
    const auto unstack = [i](const std::vector<double>& stacked, Vector& vector, Range range) {
      std::copy_n(stacked.data() + (i * range.size), range.size, vector.data() + range.start);
    };
    unstack(result_.x, qp.step, free);
    unstack(result_.y, qp.multipliers, eq);
    unstack(result_.z, qp.multipliers, ineq);
    unstack(result_.z_box, qp.bound_multipliers, free);
    qp.status = result_.status[i];
    qp.iterations = result_.iterations[i];
  }
}

}  // namespace pliant::sqp
