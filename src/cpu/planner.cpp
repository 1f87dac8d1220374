#include "src/cpu/planner.hpp"

#include <new>

#include "kernels/core/transfer.hpp"

namespace pliant::cpu {
namespace {

template <Scalar T>
bool is_shared(const MatrixView<T>& matrix) {
  return matrix.data == nullptr || matrix.rows == 0 || matrix.batch_stride == 0;
}

template <Scalar T>
bool shares_rows(const Problem<T>& problem) {
  return is_shared(problem.A) && is_shared(problem.G);
}

}  // namespace

template <Scalar U>
template <Scalar T>
SharedMatrices<U> Planner::Store<U>::reserve(const Problem<T>& problem,
                                             const Placement& placement) {
  const auto room = [](std::vector<U>& values, const Storage& storage) {
    values.resize(storage.slots + 1);  // Never empty, so never null.
    return values.data();
  };
  return {is_shared(problem.Q) ? room(q, placement.q_storage) : nullptr,
          shares_rows(problem) ? room(j, placement.j_storage) : nullptr};
}

template <Scalar U>
template <Scalar T>
void Planner::Store<U>::load(const Problem<T>& problem, const Placement& placement) {
  const kernels::Solo<> team;
  const kernels::One first{0};
  if (is_shared(problem.Q)) load_objective(team, first, problem, placement, q.data());
  if (shares_rows(problem)) load_rows(team, first, problem, placement, j.data());
}

template <Scalar T>
Plan Planner::outline(const Shape& shape, const Problem<T>& problem, bool looks_for_zeros) {
  structure_.update(shape, problem, looks_for_zeros);
  uses_float_ = shape.count > 1;
  Plan plan;
  plan.sizes = structure_.sizes();
  if (const auto* tables = structure_.reduced()) {
    const auto& [placement, form] = tables->layout();
    plan.reduced = {&placement, &form, reduced_.reserve(problem, placement)};
    if (uses_float_) plan.reduced_in_float = reduced_in_float_.reserve(problem, placement);
  }
  if (const auto* tables = structure_.augmented()) {
    const auto& [placement, form] = tables->layout();
    plan.augmented = {&placement, &form, augmented_.reserve(problem, placement)};
  }
  return plan;
}

template <Scalar T>
void Planner::load(const Problem<T>& problem) {
  if (const auto* tables = structure_.reduced()) {
    reduced_.load(problem, tables->layout().placement);
    if (uses_float_) reduced_in_float_.load(problem, tables->layout().placement);
  }
  if (const auto* tables = structure_.augmented()) {
    augmented_.load(problem, tables->layout().placement);
  }
}

template Plan Planner::outline(const Shape&, const Problem<float>&, bool);
template Plan Planner::outline(const Shape&, const Problem<double>&, bool);
template void Planner::load(const Problem<float>&);
template void Planner::load(const Problem<double>&);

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
