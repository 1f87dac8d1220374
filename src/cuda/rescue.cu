// The last two passes. Few problems need them, so they are a launch of their own over the whole
// batch, with their arrays in global memory. Both use the precise system, so that it is compiled
// only once.
#include <algorithm>

#include "kernels/linear/augmented_system.hpp"
#include "kernels/linear/precise_system.hpp"
#include "kernels/linear/reduced_system.hpp"
#include "src/cuda/launch.cuh"
#include "src/cuda/passes.cuh"
#include "src/cuda/rescue.hpp"

namespace pliant::cuda {
namespace {

using kernels::Twofold;

/// Either form, behind the operations of one.
class TwofoldSystem {
 public:
  TwofoldSystem() = default;
  PLIANT_FN TwofoldSystem(kernels::Arena& arena, const Outline& outline, const Placement& placement,
                          const Either<Envelope, Elimination>& form)
      : is_reduced_(form.is_first()) {
    if (is_reduced_) {
      reduced_.carve(arena, form.first(), placement);
    } else {
      augmented_.carve(arena, form.second(), placement, outline.sizes);
    }
  }

  [[nodiscard]] __device__ double* q() const {
    return is_reduced_ ? reduced_.q.own : augmented_.q.own;
  }
  [[nodiscard]] __device__ double* j() const {
    return is_reduced_ ? reduced_.j.own : augmented_.j.own;
  }

  template <class Qp>
  __device__ void read_diagonal(Qp& qp) {
    is_reduced_ ? reduced_.read_diagonal(qp) : augmented_.read_diagonal(qp);
  }
  template <class Qp>
  __device__ void factorise(Qp& qp, kernels::Terms terms) {
    is_reduced_ ? reduced_.factorise(qp, terms) : augmented_.factorise(qp, terms);
  }
  template <class Qp>
  __device__ void solve(Qp& qp) {
    is_reduced_ ? reduced_.solve(qp) : augmented_.solve(qp);
  }
  template <class Qp>
  __device__ void multiply(Qp& qp, kernels::Operand operand) {
    is_reduced_ ? reduced_.multiply(qp, operand) : augmented_.multiply(qp, operand);
  }
  template <class Qp>
  __device__ void measure(Qp& qp) {
    is_reduced_ ? reduced_.measure(qp) : augmented_.measure(qp);
  }

 private:
  bool is_reduced_ = true;
  kernels::ReducedSystem<Twofold, double> reduced_;
  kernels::AugmentedSystem<Twofold, double> augmented_;
};

struct Workspace {
  PLIANT_FN Workspace(std::byte* memory, const Rescue::Blueprint& blueprint)
      : arena(memory),
        system({arena, blueprint.outline, blueprint.placement, blueprint.form}, arena,
               blueprint.outline.sizes) {
    kernels::carve(state, arena, blueprint.outline.sizes, Stage::precise);
  }

  kernels::Arena arena;
  kernels::PreciseSystem<TwofoldSystem> system;
  kernels::SolveState<double, Team> state{};
};

struct RescueProblem {
  AnyTask task;
  Passes passes;
  Rescue::Blueprint blueprint;

  __device__ void operator()(const Team& team, Index problem, std::byte* arena) const {
#pragma unroll 1
    for (auto number = static_cast<int>(Stage::rescue); number < kStages; ++number) {
      if (passes.takes(number, problem)) solve(team, problem, arena, passes[number]);
    }
  }

  PLIANT_OUTLINED void solve(Team team, Index problem, std::byte* arena, Pass pass) const {
    const Placement& placement = blueprint.placement;
    const Transfer transfer{&task, &placement, problem, pass};
    Workspace space(arena, blueprint);
    space.state.qp.team = team;
    task.visit([&](const auto& of) {
      const kernels::One source{problem};
      kernels::load_objective(team, source, of.problem, placement, space.system.system.q());
      kernels::load_rows(team, source, of.problem, placement, space.system.system.j());
    });
    kernels::Together run{space.state, space.system};
    run(Load(transfer));
    space.system.read_diagonal(space.state.qp);
    kernels::rescue_pass(run, pass);
    run(Store{transfer});
  }
};

}  // namespace

template <class Form>
Rescue::Rescue(const Outline& outline, const structure::Tables<Form>& tables, const Limits& limits)
    : multiprocessors_(limits.multiprocessors) {
  DeviceTables on_device(tables);
  tables_ = std::move(on_device.memory);
  blueprint_ = {outline, on_device.layout.placement, on_device.layout.form};
  const std::size_t bytes =
      Workspace(nullptr, {outline, tables.layout().placement, tables.layout().form}).arena.used();
  layout_ = blueprint_.form.is_first() ? lay_out_in_global_memory(outline.sizes, bytes)
                                       : lay_out_for_one_thread(bytes);
}

template Rescue::Rescue(const Outline&, const structure::Tables<Envelope>&, const Limits&);
template Rescue::Rescue(const Outline&, const structure::Tables<Elimination>&, const Limits&);

void Rescue::reserve(Index count) {
  constexpr std::size_t kMostBytes = 64 << 20;  // Most batches never use it.
  const auto affordable = static_cast<Index>(kMostBytes / layout_.arena_stride);
  const Index teams = std::min({count, Index{2} * multiprocessors_, affordable});
  arenas_.reserve_items(std::max<Index>(teams, 1), layout_.arena_stride);
}

void Rescue::queue(const AnyTask& task, cudaStream_t stream) const {
  launch_teams(RescueProblem{task, Passes(task, Stage::follow), blueprint_}, count_of(task),
               layout_, {arenas_.data(), arenas_.size()}, stream);
}

}  // namespace pliant::cuda
