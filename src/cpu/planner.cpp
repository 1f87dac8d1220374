#include "src/cpu/planner.hpp"

#include <new>

#include "kernels/core/transfer.hpp"

namespace pliant::cpu {
namespace {

template <Scalar T>
bool is_shared(const MatrixView<T>& matrix) {
  return matrix.data == nullptr || matrix.rows == 0 || matrix.batch_stride == 0;
}

}  // namespace

template <Scalar U>
template <Scalar T>
SharedMatrices<U> Planner::Store<U>::fill(const Problem<T>& problem, const Placement& placement) {
  const kernels::Solo<> team;
  const kernels::One first{0};
  SharedMatrices<U> shared;
  if (is_shared(problem.Q)) {
    q.resize(placement.q_storage.slots + 1);  // Never empty, so never null.
    load_objective(team, first, problem, placement, q.data());
    shared.q = q.data();
  }
  if (is_shared(problem.A) && is_shared(problem.G)) {
    j.resize(placement.j_storage.slots + 1);
    load_rows(team, first, problem, placement, j.data());
    shared.j = j.data();
  }
  return shared;
}

template <Scalar T>
Plan Planner::plan(const Shape& shape, const Problem<T>& problem) {
  structure_.update(shape, problem, true);
  Plan plan;
  plan.sizes = structure_.sizes();
  if (const auto* tables = structure_.reduced()) {
    const auto& [placement, form] = tables->layout();
    plan.reduced = {&placement, &form, reduced_.fill(problem, placement)};
    if (shape.count > 1) plan.reduced_in_float = reduced_in_float_.fill(problem, placement);
  }
  if (const auto* tables = structure_.augmented()) {
    const auto& [placement, form] = tables->layout();
    plan.augmented = {&placement, &form, augmented_.fill(problem, placement)};
  }
  return plan;
}

template Plan Planner::plan(const Shape&, const Problem<float>&);
template Plan Planner::plan(const Shape&, const Problem<double>&);

double work_per_iteration(const Plan& plan) {
  const bool reduced = plan.reduced.placement != nullptr;
  const double matrix =
      (reduced ? plan.reduced.placement : plan.augmented.placement)->j_storage.slots;
  const double factor =
      reduced ? plan.reduced.form->factor_slots : plan.augmented.form->factor_slots;
  const double order = plan.sizes.all_rows() + 1;
  return 50 * order + (matrix + factor) * (4 + factor / order);
}

void Scratch::reserve(std::size_t bytes) {
  if (bytes <= size_) return;
  size_ = 0;
  memory_.reset();
  memory_.reset(static_cast<std::byte*>(::operator new(bytes, std::align_val_t{kAlignment})));
  size_ = bytes;
}

void Scratch::Free::operator()(std::byte* memory) const {
  ::operator delete(memory, std::align_val_t{kAlignment});
}

}  // namespace pliant::cpu
