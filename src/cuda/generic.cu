// The generic kernel, for any size: a team takes its problem through every pass up to the rescue in
// one launch, then leaves.
#include "kernels/linear/reduced_system.hpp"
#include "src/cuda/launch.cuh"
#include "src/cuda/passes.cuh"
#include "src/cuda/path.hpp"
#include "src/cuda/rescue.hpp"
#include "src/cuda/shared_matrices.hpp"
#include "src/cuda/steps.cuh"

namespace pliant::cuda {
namespace {

/// What the teams of a launch have in common.
struct Blueprint : Outline {
  structure::Layout<Envelope> tables;
  StoredOnce<float> narrow{};
  StoredOnce<double> wide{};
};

/// The head of an arena. Float32 data stay float32 under float64 arithmetic, in half the room.
template <class Real>
struct Resident {
  template <class Entry>
  using System = kernels::ReducedSystem<Real, Entry, Entry>;
  static constexpr bool kDouble = std::is_same_v<Real, double>;

  /// Places the arrays behind the head, and returns the bytes of the whole.
  PLIANT_FN std::size_t carve(std::byte* memory, const Blueprint& blueprint, Stage stage) {
    kernels::Arena arena(memory);
    arena.take<Resident>(1);
    kernels::carve(state, arena, blueprint.sizes, stage);
    if (!kDouble || blueprint.single_precision) {
      systems = {carved(arena, blueprint, blueprint.narrow)};
    } else if constexpr (kDouble) {
      systems = {carved(arena, blueprint, blueprint.wide)};
    }
    return arena.used();
  }

  template <class Entry>
  PLIANT_FN static System<Entry> carved(kernels::Arena& arena, const Blueprint& blueprint,
                                        StoredOnce<Entry> shared) {
    Placement own = blueprint.tables.placement;
    if (blueprint.shares_q) own.q_storage.slots = 0;
    if (blueprint.shares_j) own.j_storage.slots = 0;
    System<Entry> system;
    system.carve(arena, blueprint.tables.form, own);
    if (blueprint.shares_q) system.q.own = shared.q;
    if (blueprint.shares_j) system.j.own = shared.j;
    return system;
  }

  kernels::SolveState<Real, Team> state;
  std::conditional_t<kDouble, Either<System<float>, System<double>>, Only<System<float>>> systems;
};

template <class Real>
PLIANT_OUTLINED void move_in(Resident<Real>* home, Team team, const Blueprint* blueprint,
                             Stage stage) {
  home->state.qp.team = team;
  home->state.stages = {};

  home->carve(reinterpret_cast<std::byte*>(home), *blueprint, stage);
}

/// Fills S and J, where they are not null, from one problem. A barrier must follow.
template <class Entry>
PLIANT_OUTLINED void load_matrices(Team team, const AnyTask* batch, Index problem,
                                   const Placement* placement, Entry* q, Entry* j) {
  batch->visit([&](const auto& task) {
    if constexpr (sizeof(Entry) <= sizeof(*task.result.x)) {
      if (q) kernels::load_objective(team, kernels::One{problem}, task.problem, *placement, q);
      if (j) kernels::load_rows(team, kernels::One{problem}, task.problem, *placement, j);
    }
  });
}

template <class Real>
__device__ void iterate(Resident<Real>* home, Pass pass) {
  TeamRun run(&home->state, &home->systems);
  if constexpr (std::is_same_v<Real, float>) {
    kernels::follow_pass(run, pass);
  } else {
    kernels::exact_pass(run, pass);
  }
}

/// The kernel does little but call outlined functions. Whatever it computed itself, nvcc would
/// hoist out of its loops and hold in registers that the steps need.
struct SolveProblem {
  AnyTask task;
  Passes passes;
  Blueprint blueprint;

  __device__ void operator()(const Team& team, Index problem, std::byte* arena) const {
#pragma unroll 1
    for (int number = passes.first; number <= static_cast<int>(Stage::settle); ++number) {
      if (number == static_cast<int>(Stage::follow)) {
        run_pass(team, reinterpret_cast<Resident<float>*>(arena), problem, number);
      } else {
        run_pass(team, reinterpret_cast<Resident<double>*>(arena), problem, number);
      }
    }
  }

  template <class Real>
  __device__ void run_pass(Team team, Resident<Real>* home, Index problem, int number) const {
    if (!opaque(this)->enter(team, home, problem, number)) return;
    iterate(home, opaque(this)->passes[number]);
    opaque(this)->leave(home, problem, number);
  }

  /// Loads the problem, if it waits for this pass.
  template <class Real>
  PLIANT_OUTLINED bool enter(Team team, Resident<Real>* home, Index problem, int number) const {
    if (!passes.takes(number, problem)) return false;
    const Pass pass = passes[number];
    if (team.rank() == 0) move_in(home, team, &blueprint, pass.stage);
    team.sync();
    home->systems.visit([&](const auto& system) {
      load_matrices(team, &task, problem, &blueprint.tables.placement,
                    blueprint.shares_q ? nullptr : system.q.own,
                    blueprint.shares_j ? nullptr : system.j.own);
    });
    team.sync();
    const TeamRun run(&home->state, &home->systems);
    run.operate([](auto& system, auto& qp) { system.read_diagonal(qp); });
    run(Load({&task, &blueprint.tables.placement, problem, pass}));
    return true;
  }

  template <class Real>
  PLIANT_OUTLINED void leave(Resident<Real>* home, Index problem, int number) const {
    take_step(&home->state, Store{{&task, &blueprint.tables.placement, problem, passes[number]}});
  }
};

class GenericPath final : public Path {
 public:
  GenericPath(const Outline& outline, const structure::Tables<Envelope>& tables,
              const Limits& limits)
      : tables_(tables),
        shared_(outline, tables_.layout.placement),
        blueprint_{outline, tables_.layout, shared_.narrow(), shared_.wide()},
        layout_(generic_layout(outline, tables, limits)),
        limits_(limits),
        rescue_(outline, tables, limits) {
    allow_all_shared_memory(for_teams<SolveProblem>, limits);
  }

  void reserve(Index count) override {
    reserve_arenas(arenas_, layout_, count, limits_);
    rescue_.reserve(count);
  }

  [[nodiscard]] Plan plan() const override {
    return {CudaPath::fused, layout_.team_size, layout_.block_size, layout_.shared_bytes(),
            shared_.bytes() + arenas_.size() + rescue_.bytes()};
  }

  void solve(const AnyTask& task, cudaStream_t stream) override {
    turns_.take(stream, [&] { queue(task, stream); });
  }

 private:
  void queue(const AnyTask& task, cudaStream_t stream) const {
    task.visit([&](const auto& of) { shared_.queue(of.problem, stream); });
    launch_teams(SolveProblem{task, Passes(task, Stage::follow), blueprint_}, count_of(task),
                 layout_, {arenas_.data(), arenas_.size()}, stream);
    rescue_.queue(task, stream);
  }

  DeviceTables<Envelope> tables_;
  SharedMatrices shared_;
  Blueprint blueprint_;
  Layout layout_;
  Limits limits_;
  Rescue rescue_;

  Buffer arenas_;  ///< Only for problems too large for shared memory.
  Turns turns_;
};

}  // namespace

Layout generic_layout(const Outline& outline, const structure::Tables<Envelope>& tables,
                      const Limits& limits) {
  const std::size_t largest_pass =
      Resident<double>().carve(nullptr, {outline, tables.layout()}, Stage::settle);
  return lay_out(outline.sizes, largest_pass, limits);
}

std::unique_ptr<Path> make_generic_path(const Outline& outline,
                                        const structure::Tables<Envelope>& tables,
                                        const Limits& limits) {
  return std::make_unique<GenericPath>(outline, tables, limits);
}

}  // namespace pliant::cuda
