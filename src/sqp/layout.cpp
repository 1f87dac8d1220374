#include "src/sqp/layout.hpp"

#include <algorithm>
#include <string>

#include "src/refuse.hpp"

namespace pliant::sqp {
namespace {

std::string describe(const Sizes& sizes) {
  using std::to_string;
  return "nx = " + to_string(sizes.nx) + ", nu = " + to_string(sizes.nu) +
         ", nh = " + to_string(sizes.nh) + ", ng = " + to_string(sizes.ng) +
         (sizes.ndx ? ", ndx = " + to_string(*sizes.ndx) : "");
}

std::vector<Sizes> checked_sizes(const Problem& problem, Index index) {
  if (problem.stages.size() < 2) {
    refuse("problem ", index, " has ", problem.stages.size(),
           " stages; expected at least one and a terminal one");
  }
  std::vector<Sizes> all;
  for (const auto& stage : problem.stages) {
    if (!stage) refuse("problem ", index, ", stage ", all.size(), ": the stage is null");
    const Sizes sizes = stage->sizes();
    if (sizes.nx < 1 || sizes.ndx.value_or(1) < 1 || sizes.nu < 0 || sizes.nh < 0 || sizes.ng < 0) {
      refuse("problem ", index, ", stage ", all.size(), ": the sizes are ", describe(sizes),
             "; expected a state and nothing negative");
    }
    all.push_back(sizes);
  }
  if (all.back().nu != 0) {
    refuse("problem ", index, ", stage ", all.size() - 1, ": nu is ", all.back().nu,
           "; expected 0 at the terminal stage");
  }
  if (std::ssize(problem.x0) != all.front().nx) {
    refuse("problem ", index, ", stage 0: x0 has ", problem.x0.size(), " entries; expected ",
           all.front().nx);
  }
  return all;
}

std::vector<Sizes> common_sizes(std::span<const Problem> problems) {
  std::vector<Sizes> first = checked_sizes(problems.front(), 0);
  for (Index i = 1; i < std::ssize(problems); ++i) {
    const std::vector<Sizes> other = checked_sizes(problems[i], i);
    if (other.size() != first.size()) {
      refuse("problem ", i, " has ", other.size(), " stages, but problem 0 has ", first.size());
    }
    for (Index k = 0; k < std::ssize(first); ++k) {
      if (other[k] == first[k]) continue;
      refuse("problem ", i, ", stage ", k, ": the sizes are ", describe(other[k]),
             ", but problem 0 has ", describe(first[k]));
    }
  }
  return first;
}

Range take(Index& used, Index size) {
  used += size;
  return {used - size, size};
}

}  // namespace

Layout::Layout(std::span<const Problem> problems) {
  const std::vector<Sizes> sizes = common_sizes(problems);
  const auto tangent = [&](Index k) {
    return k < std::ssize(sizes) ? sizes[k].ndx.value_or(sizes[k].nx) : 0;
  };
  slots.resize(sizes.size());
  Index rows = 0;
  for (Index k = 0; k <= horizon(); ++k) {
    Slot& slot = slots[k];
    slot.x = take(trajectory_size, sizes[k].nx);
    slot.u = take(trajectory_size, sizes[k].nu);
    slot.dx = take(step_size, tangent(k));
    slot.du = take(step_size, sizes[k].nu);
    slot.defect = take(rows, tangent(k + 1));
    slot.h = take(rows, sizes[k].nh);
    slot.on_manifold = sizes[k].ndx.has_value();
  }
  equalities = {0, rows};
  for (Index k = 0; k <= horizon(); ++k) {
    Slot& slot = slots[k];
    const Index width = slot.step().size;
    const bool curved = k < horizon() && slots[k + 1].on_manifold;
    slot.g = take(rows, sizes[k].ng);
    slot.hessian = take(hessians_size, width * width);
    slot.jacobian = take(jacobians_size, slot.rows() * width);
    slot.defect_next = take(jacobians_size, curved ? slot.defect.size * slot.defect.size : 0);
    widest = std::max(widest, width);
  }
  inequalities = {equalities.end(), rows - equalities.end()};
}

}  // namespace pliant::sqp
