// What the executor and the code of one instruction set know of each other.
#pragma once

#include <cstddef>

#include "kernels/core/pass.hpp"
#include "src/cpu/lookahead.hpp"

namespace pliant::cpu {

/// Matrices that the whole batch shares, already in their slots. Null if each problem has its own.
template <Scalar T>
struct SharedMatrices {
  const T* q = nullptr;
  const T* j = nullptr;
};

/// One form of the Newton system, ready for use. `placement` is null if there is no such form.
template <class Form>
struct Prepared {
  const Placement* placement = nullptr;
  const Form* form = nullptr;
  SharedMatrices<double> shared;
};

/// All that the problems of a batch have in common.
struct Plan {
  Sizes sizes;
  Prepared<Envelope> reduced;
  Prepared<Elimination> augmented;
  SharedMatrices<float> reduced_in_float;

  /// The rescue prefers the form that keeps more digits, and the others the faster one.
  [[nodiscard]] PLIANT_INLINE bool uses_augmented(Stage stage) const {
    return stage == Stage::rescue ? augmented.placement != nullptr : reduced.placement == nullptr;
  }
};

/// What holds the problems of a pass.
enum class Carrier : std::uint8_t { scalar, double_pack, float_pack };

/// One problem's scalars, as a factorisation begins.
struct Snapshot {
  const char* stage = nullptr;
  int level = 0;
  bool first = false;
  double iterations = 0, primal = 0, dual = 0, largest_multiplier = 0;
};

/// The factorisation of a shared Q with no row held, which a worker keeps from pack to pack.
struct FreeFactor {
  double* damping = nullptr;  ///< What it was made with. Null if none is kept.
  double* numbers = nullptr;
  int size = 0;
  bool known = false;
};

class Watcher;

/// May throw, to end the solve.
void poll(Watcher& watcher);
bool is_late(const Watcher& watcher);
void print(const Snapshot& snapshot);
const char* name_of(Stage stage);

/// Some problems that take a pass together.
struct Group {
  Pass pass;
  bool late = false;  ///< The time is up, and their points are only to be judged.
  Carrier carrier = Carrier::scalar;
  const std::int32_t* problems = nullptr;
  int count = 0;
  int verbose_lane = -1;
  std::byte* memory = nullptr;
  Watcher* watcher = nullptr;
  Lookahead* lookahead = nullptr;
  FreeFactor* free_factor = nullptr;
};

inline constexpr int kMostLanes = 16;
inline constexpr std::size_t kAlignment = 64;

/// The code of one instruction set.
struct Passes {
  int double_lanes;
  std::size_t (*bytes)(const Plan& plan, Stage stage, Carrier carrier);

  // These return the best that was found of some problem's Q.
  Curvature (*run_float)(const Plan& plan, const Task<float>& task, const Group& group);
  Curvature (*run_double)(const Plan& plan, const Task<double>& task, const Group& group);
};

namespace baseline {
extern const Passes kPasses;
}
namespace avx2 {
extern const Passes kPasses;
}
namespace avx512 {
extern const Passes kPasses;
}

}  // namespace pliant::cpu
