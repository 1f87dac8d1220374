// The library path: the host runs kernels/solve.hpp, and launches each step for a wave of problems.
#ifdef __NVCC__
// The driver is marked for host and device, and nvcc warns that with this Run it suits only one.
#pragma nv_diag_suppress 20011, 20014
#endif

#include <algorithm>
#include <utility>

#include "src/cuda/passes.cuh"
#include "src/cuda/path.hpp"
#include "src/cuda/rescue.hpp"
#include "src/cuda/steps.cuh"
#include "src/cuda/wave.cuh"
#include "src/structure/ordering.hpp"

namespace pliant::cuda {
namespace {

/// Where a step's kernel finds its problems, and where it leaves their flags.
struct StepFrame {
  SlotState* states;
  Selection chosen;
  std::uint8_t* busy;
  std::uint8_t* found;

  template <class Step>
  __device__ void take(const Team& team, int slot, Step step) const {
    const bool mask = take_step(&states[slot], step);
    if (team.rank() != 0) return;
    busy[slot] = states[slot].qp.busy ? 1 : 0;
    found[slot] = mask ? 1 : 0;
  }
};

template <class Step>
struct TakeStep {
  StepFrame frame;
  Step step;

  __device__ void operator()(const Team& team, Index i, std::byte* /*arena*/) const {
    frame.take(team, frame.chosen[i], step);
  }
};

/// Which problems of which batch a wave holds.
struct Cargo {
  AnyTask task;
  Placement placement;
  Index first;
};

template <class Step>
struct TakeTransfer {
  StepFrame frame;
  Cargo cargo;
  Pass pass;

  __device__ void operator()(const Team& team, Index i, std::byte* /*arena*/) const {
    const int slot = frame.chosen[i];
    frame.take(team, slot, Step{Transfer{&cargo.task, &cargo.placement, cargo.first + slot, pass}});
  }
};

/// Places each slot's arrays for a pass.
struct Carve {
  Slots wave;
  PerSlot<std::byte> arenas;
  Stage stage;

  __device__ void operator()(Index slot) const {
    kernels::Arena arena(arenas[slot]);
    wave.states[slot].stages = {};
    kernels::carve(wave.states[slot], arena, wave.sizes, stage);
  }
};

/// Loads each slot's matrices. The first slot loads those that all share.
struct MoveIn {
  Slots wave;
  Cargo cargo;

  __device__ void operator()(const Team& team, Index slot, std::byte* /*arena*/) const {
    if (team.rank() == 0) wave.qp(slot).team = team;
    const kernels::One source{cargo.first + slot};
    cargo.task.visit([&](const auto& task) {
      if (slot == 0 || wave.q.stride != 0) {
        kernels::load_objective(team, source, task.problem, cargo.placement, wave.q[slot]);
      }
      if (slot == 0 || wave.j.stride != 0) {
        kernels::load_rows(team, source, task.problem, cargo.placement, wave.j[slot]);
      }
    });
  }
};

struct FlagWaiting {
  Passes passes;
  int number;
  Index first;
  std::uint8_t* flags;

  __device__ void operator()(Index slot) const {
    flags[slot] = passes.takes(number, first + slot) ? 1 : 0;
  }
};

/// Slots that wait for a pass, need the Newton system, and hold a step's mask.
struct Flags {
  Compaction waiting, busy, found;
};

/// The `Run` of kernels/solve.hpp for one pass. The Newton system gets only the busy problems.
class WaveRun {
 public:
  WaveRun(const Wave& wave, Selection chosen, const Layout& layout, WaveSystem& system,
          Flags& flags, const Checkpoint& checkpoint)
      : wave_(wave),
        frame_{wave.states, chosen, flags.busy.flags(), flags.found.flags()},
        layout_(layout),
        system_(&system),
        flags_(&flags),
        checkpoint_(&checkpoint) {
    for (std::uint8_t* array : {frame_.busy, frame_.found}) {
      PLIANT_CUDA_CALL(cudaMemsetAsync, array, 0, wave.count, wave.stream);
    }
  }

  template <class Step>
  void transfer(const Cargo& cargo, Pass pass) {
    launch_step(TakeTransfer<Step>{frame_, cargo, pass});
  }

  template <class Step>
  void operator()(Step step) {
    launch_step(TakeStep<Step>{frame_, step});
  }

  template <class Step>
  bool any(Step step) {
    (*this)(step);
    return flags_->found.select(wave_.count, wave_.stream).count > 0;
  }

  void factorise(kernels::Terms terms) {
    if (*checkpoint_) (*checkpoint_)();
    if (find_busy()) system_->factorise(wave_, busy_, terms);
  }
  static bool can_update() { return false; }  // The libraries have no batched update.
  static void update() {}
  void solve() {
    if (find_busy()) system_->solve(wave_, busy_);
  }
  void multiply(kernels::Operand operand) {
    if (find_busy()) system_->multiply(wave_, busy_, operand);
  }
  void measure() {
    if (find_busy()) system_->measure(wave_, busy_);
  }

 private:
  template <class Job>
  void launch_step(const Job& job) {
    launch_teams(job, frame_.chosen.count, layout_, {}, wave_.stream);
    busy_is_stale_ = true;
  }

  bool find_busy() {
    if (std::exchange(busy_is_stale_, false))
      busy_ = flags_->busy.select(wave_.count, wave_.stream);
    return busy_.count > 0;
  }

  Wave wave_;
  StepFrame frame_;
  Layout layout_;
  WaveSystem* system_;
  Flags* flags_;
  const Checkpoint* checkpoint_;
  Selection busy_;
  bool busy_is_stale_ = true;
};

template <class Form>
class LibraryPath final : public Path {
 public:
  LibraryPath(const Outline& outline, DeviceTables<Form> tables, std::unique_ptr<WaveSystem> system,
              Rescue rescue, Stage cold_start, Checkpoint checkpoint)
      : outline_(outline),
        tables_(std::move(tables)),
        system_(std::move(system)),
        rescue_(std::move(rescue)),
        cold_start_(cold_start),
        checkpoint_(std::move(checkpoint)) {
    const int team_size = lay_out_in_global_memory(outline.sizes, 0).team_size;
    layout_ = {.team_size = team_size, .block_size = team_size};
  }

  void reserve(Index count) override {
    auto slots = static_cast<int>(std::clamp<Index>(count, 1, system_->max_slots()));
    if (slots <= slots_) return;
    const std::size_t affordable = workspace_allowed(memory_.size());
    while (slots > std::max(slots_, 1) && carve(nullptr, slots) > affordable) {
      slots = std::max(slots / 2, slots_);
    }
    slots_ = 0;  // In case an allocation fails.
    memory_.reserve(carve(nullptr, slots));
    carve(memory_.data(), slots);
    for (Compaction* flags : {&flags_.waiting, &flags_.busy, &flags_.found}) flags->reserve(slots);
    slots_ = slots;
  }

  [[nodiscard]] Plan plan() const override {
    return {CudaPath::library, layout_.team_size, layout_.block_size, layout_.shared_bytes(),
            memory_.size()};
  }

  void solve(const AnyTask& task, cudaStream_t stream) override {
    wave_.stream = stream;
    turns_.take(stream, [&] {
      Index waiting = 0;
      for (Index first = 0; first < count_of(task); first += slots_) {
        wave_.count = static_cast<int>(std::min<Index>(slots_, count_of(task) - first));
        waiting += solve_wave({task, tables_.layout.placement, first});
      }
      if (waiting == 0) return;
      rescue_.reserve(waiting);
      rescue_.queue(task, stream);
    });
  }

 private:
  std::size_t carve(std::byte* memory, int slots) {
    kernels::Arena one;
    SlotState state;
    kernels::carve(state, one, outline_.sizes, Stage::rescue);  // It needs the most.

    kernels::Arena arena(memory);
    const auto matrices = [&](const Storage& storage, bool shared) {
      const auto all = PerSlot<double>::take(arena, storage.slots, shared ? 1 : slots);
      return PerSlot<double>{all.first, shared ? 0 : all.stride};
    };
    wave_.sizes = outline_.sizes;
    wave_.states = arena.take<SlotState>(slots);
    wave_.q = matrices(tables_.layout.placement.q_storage, outline_.shares_q);
    wave_.j = matrices(tables_.layout.placement.j_storage, outline_.shares_j);
    arenas_ = PerSlot<std::byte>::take(arena, static_cast<Index>(one.used()), slots);
    system_->carve(arena, slots);
    return arena.used();
  }

  /// Returns how many problems it leaves for the precise pass.
  int solve_wave(const Cargo& cargo) {
    const auto carve_for = [&](Stage stage) {
      launch_entries(Carve{wave_, arenas_, stage}, wave_.count, wave_.stream);
    };
    launch_teams(MoveIn{wave_, cargo}, wave_.count, layout_, {}, wave_.stream);
    carve_for(Stage::rescue);
    system_->start(wave_);
    const Passes passes(cargo.task, cold_start_);
    const auto waiting_for = [&](int number) {
      launch_entries(FlagWaiting{passes, number, cargo.first, flags_.waiting.flags()}, wave_.count,
                     wave_.stream);
      return flags_.waiting.select(wave_.count, wave_.stream);
    };
    for (int number = passes.first; number <= static_cast<int>(Stage::rescue); ++number) {
      const Selection chosen = waiting_for(number);
      if (chosen.count == 0) continue;

      const Pass pass = passes[number];
      carve_for(pass.stage);
      WaveRun run(wave_, chosen, layout_, *system_, flags_, checkpoint_);
      run.transfer<Load>(cargo, pass);
      if (pass.stage == Stage::follow) {
        kernels::follow_pass(run, pass);
      } else if (pass.stage == Stage::rescue) {
        kernels::rescue_pass(run, pass);
      } else {
        kernels::exact_pass(run, pass);
      }
      run.transfer<Store>(cargo, pass);
    }
    return waiting_for(static_cast<int>(Stage::precise)).count;
  }

  Outline outline_;
  DeviceTables<Form> tables_;
  std::unique_ptr<WaveSystem> system_;
  Rescue rescue_;
  Stage cold_start_;
  Checkpoint checkpoint_;
  Layout layout_;

  Buffer memory_;
  int slots_ = 0;
  Wave wave_;
  PerSlot<std::byte> arenas_;
  Flags flags_;
  Turns turns_;
};

/// Tables that store S and J in full, row by row, and have no form of their own.
structure::Tables<Envelope> full_storage(const structure::Sparsity& sparsity) {
  const int n = sparsity.n;
  structure::PlacementDraft to(
      sparsity, n * n,
      [n](int row, int column) { return (std::min(row, column) * n) + std::max(row, column); },
      sparsity.rows * n, [n](int row, int column) { return (row * n) + column; });
  const structure::Indices order = structure::identity(std::max(n, sparsity.rows));
  to.placement.variable = to.placement.row = order.data();
  // Each table is copied for each pointer to it, so `order` is named twice.
  return {{to.placement, {}}, {&order, &order, &to.q, &to.a, &to.g, &to.q_blank, &to.j_blank}};
}

}  // namespace

std::unique_ptr<Path> make_dense_path(const Outline& outline, const structure::Sparsity& sparsity,
                                      const structure::Tables<Envelope>& tables,
                                      const Limits& limits, const Checkpoint& checkpoint) {
  return std::make_unique<LibraryPath<Envelope>>(
      outline, DeviceTables(full_storage(sparsity)), make_dense_system(outline.sizes),
      Rescue(outline, tables, limits), Stage::follow, checkpoint);
}

std::unique_ptr<Path> make_sparse_path(const Outline& outline,
                                       const structure::Tables<Elimination>& tables,
                                       const Limits& limits, const Checkpoint& checkpoint) {
  DeviceTables on_device(tables);
  auto system = make_sparse_system(outline.sizes, tables.layout().form, on_device.layout.form);
  return std::make_unique<LibraryPath<Elimination>>(
      outline, std::move(on_device), std::move(system), Rescue(outline, tables, limits),
      Stage::rescue, checkpoint);
}

}  // namespace pliant::cuda
