// On the library path a batch is solved in waves: as many problems as the device has room for,
// each in a slot of global memory, all taking every step together.
#pragma once

#include <cstddef>
#include <memory>

#include "kernels/state.hpp"
#include "src/cuda/compaction.hpp"
#include "src/cuda/launch.cuh"

namespace pliant::cuda {

/// An array for each slot. With a stride of zero, they all have the same.
template <class T>
struct PerSlot {
  T* first = nullptr;
  Index stride = 0;  ///< In entries.

  /// Room for `slots` arrays, each aligned as the vendor libraries want it.
  static PerSlot take(kernels::Arena& arena, Index size, int slots) {
    const auto stride = static_cast<Index>(round_up(size * sizeof(T), 16) / sizeof(T));
    return {arena.take<T>(stride * slots), stride};
  }

  PLIANT_FN T* operator[](Index slot) const { return first + (slot * stride); }
};

using SlotState = kernels::SolveState<double, Team>;
using SlotQp = decltype(SlotState::qp);

/// What a kernel knows of a wave.
struct Slots {
  Sizes sizes;
  int count = 0;
  SlotState* states = nullptr;
  PerSlot<double> q;  ///< S, the upper half of Q.
  PerSlot<double> j;

  [[nodiscard]] PLIANT_FN SlotQp& qp(Index slot) const { return states[slot].qp; }
};

struct Wave : Slots {
  cudaStream_t stream = nullptr;

  [[nodiscard]] Selection all() const { return {nullptr, count}; }
};

template <class Job>
struct SlotEntries {
  Job job;
  Selection chosen;
  Index size;

  __device__ void operator()(Index i) const { job(chosen[i / size], static_cast<int>(i % size)); }
};

/// Queues job(slot, entry) for `size` entries of each chosen slot, on one thread each.
template <class Job>
void launch_slots(const Job& job, Selection chosen, Index size, cudaStream_t stream) {
  launch_entries(SlotEntries<Job>{job, chosen, size}, chosen.count * size, stream);
}

/// The operations of kernels::Newton, each queued for the chosen slots of a wave.
class WaveSystem {
 public:
  virtual ~WaveSystem() = default;

  /// The most slots that the vendor library takes at once.
  [[nodiscard]] virtual int max_slots() const = 0;

  /// Places the arrays of so many slots.
  virtual void carve(kernels::Arena& arena, int slots) = 0;

  /// Follows the loading of a wave's matrices, and fills q_diagonal.
  virtual void start(const Wave& wave) = 0;

  virtual void factorise(const Wave& wave, Selection chosen, kernels::Terms terms) = 0;
  virtual void solve(const Wave& wave, Selection chosen) = 0;
  virtual void multiply(const Wave& wave, Selection chosen, kernels::Operand operand) = 0;
  virtual void measure(const Wave& wave, Selection chosen) = 0;
};

/// For S and J stored in full, row by row.
std::unique_ptr<WaveSystem> make_dense_system(const Sizes& sizes);

/// `on_host` and `on_device` are the same tables.
std::unique_ptr<WaveSystem> make_sparse_system(const Sizes& sizes, const Elimination& on_host,
                                               const Elimination& on_device);

}  // namespace pliant::cuda
