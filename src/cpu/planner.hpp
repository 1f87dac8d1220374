// What is done once for a batch: its analysis, and the matrices that its problems share.
#pragma once

#include <memory>
#include <vector>

#include "src/cpu/passes.hpp"
#include "src/structure/structure.hpp"

namespace pliant::cpu {

/// Past this, a pack's workspace costs more than its lanes gain.
inline constexpr std::size_t kMostPackBytes = std::size_t{256} << 20;

class Planner {
 public:
  /// `problem` is a Task's. The plan holds until the next call, which allocates only to grow.
  template <Scalar T>
  Plan plan(const Shape& shape, const Problem<T>& problem) {
    const Plan planned = outline(shape, problem, /*looks_for_zeros=*/true);
    load(problem);
    return planned;
  }

  /// The same in two parts, of which the second fills the shared matrices.
  template <Scalar T>
  Plan outline(const Shape& shape, const Problem<T>& problem, bool looks_for_zeros);
  template <Scalar T>
  void load(const Problem<T>& problem);

 private:
  template <Scalar U>
  struct Store {
    std::vector<U> q, j;

    template <Scalar T>
    SharedMatrices<U> reserve(const Problem<T>& problem, const Placement& placement);
    template <Scalar T>
    void load(const Problem<T>& problem, const Placement& placement);
  };

  structure::Structure structure_;
  Store<double> reduced_, augmented_;
  Store<float> reduced_in_float_;
  bool uses_float_ = false;
};

/// About how many multiply-adds one iteration of one problem takes, at the least.
double work_per_iteration(const Plan& plan);

/// Memory for one worker's passes. It is never initialised, so unused pages cost nothing.
class Scratch {
 public:
  void reserve(std::size_t bytes);
  [[nodiscard]] std::byte* data() const { return memory_.get(); }

 private:
  struct Free {
    void operator()(std::byte* memory) const;
  };

  std::unique_ptr<std::byte, Free> memory_;
  std::size_t size_ = 0;
};

}  // namespace pliant::cpu
