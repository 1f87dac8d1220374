// Derivatives. A team differentiates each problem in one launch, in float64. An adjoint leaves a
// few vectors, from which further launches make each gradient that was asked for.
#include <algorithm>
#include <array>
#include <bit>
#include <optional>
#include <utility>
#include <vector>

#include "kernels/derivatives/adjoint.hpp"
#include "kernels/derivatives/tangent.hpp"
#include "kernels/linear/augmented_system.hpp"
#include "kernels/linear/reduced_system.hpp"
#include "src/cuda/derivatives.hpp"
#include "src/cuda/fixed/derivatives.hpp"
#include "src/cuda/launch.cuh"
#include "src/cuda/path.hpp"
#include "src/cuda/steps.cuh"

namespace pliant::cuda {
namespace {

using Qp = kernels::Linearisation<double, Team>;
using Systems = Either<kernels::ReducedSystem<double>, kernels::AugmentedSystem<double>>;

/// What the teams of a launch have in common.
struct Blueprint {
  Sizes sizes;
  Placement placement;
  Either<Envelope, Elimination> form;
};

PLIANT_FN auto carved(kernels::Arena& arena, const Envelope& form, const Blueprint& blueprint) {
  kernels::ReducedSystem<double> system;
  system.carve(arena, form, blueprint.placement);
  return system;
}

PLIANT_FN auto carved(kernels::Arena& arena, const Elimination& form, const Blueprint& blueprint) {
  kernels::AugmentedSystem<double> system;
  system.carve(arena, form, blueprint.placement, blueprint.sizes);
  return system;
}

/// The head of an arena.
struct Resident {
  /// Places the arrays behind the head, and returns the bytes of the whole.
  PLIANT_FN std::size_t carve(std::byte* memory, const Blueprint& blueprint, bool with_direction) {
    kernels::Arena arena(memory);
    arena.take<Resident>(1);
    state.qp.carve(arena, blueprint.sizes);
    blueprint.form.visit([&](const auto& form) {
      auto system = carved(arena, form, blueprint);
      systems = system;
      if (!with_direction) return;
      system.q.own = arena.take<double>(blueprint.placement.q_storage.slots);
      system.j.own = arena.take<double>(blueprint.placement.j_storage.slots);
      moved = system;
    });
    return arena.used();
  }

  kernels::State<Qp> state;
  Systems systems;
  Systems moved;  ///< Holds dQ and dJ.
};

struct Matrices {
  double* q;
  double* j;
};

__device__ Matrices matrices_of(const Systems& systems) {
  return systems.visit([](const auto& system) { return Matrices{system.q.own, system.j.own}; });
}

struct Differentiate;

/// The first step.
struct LoadSolution : Clearing {
  const Differentiate* job;
  Index problem;

  __device__ void operator()(Qp& qp) const;
};

struct Differentiate {
  Either<AnyAdjointTask, AnyTangentTask> task;
  Blueprint blueprint;
  Adjoints adjoints;
  kernels::AdjointPlan adjoint_plan;
  kernels::TangentPlan tangent_plan;

  __device__ void operator()(const Team& team, Index problem, std::byte* arena) const {
    auto* home = reinterpret_cast<Resident*>(arena);
    if (team.rank() == 0) move_in(home, team);
    team.sync();
    load_matrices(team, home, problem);
    team.sync();

    TeamRun run(&home->state, &home->systems);
    run.operate([](auto& system, Qp& qp) { system.read_diagonal(qp); });
    run(LoadSolution{{}, this, problem});
    const kernels::One source{problem};
    if (task.is_first()) {
      run([this, source](auto& qp) {
        task.first().visit(
            [&](const auto& of) { kernels::load_cotangent(qp, source, of, blueprint.placement); });
      });
      kernels::pull_back(run, adjoint_plan);
      run([this, source](auto& qp) {
        kernels::store_adjoints(qp, source, adjoints, blueprint.placement);
      });
    } else {
      run([this, source, home](auto& qp) {
        const Matrices to = matrices_of(home->moved);
        task.second().visit([&](const auto& of) {
          kernels::load_direction(qp, source, of, blueprint.placement, to.q, to.j);
        });
      });
      TeamRun moved(&home->state, &home->moved);
      kernels::push_forward(run, moved, tangent_plan);
      run([this, source](auto& qp) {
        task.second().visit(
            [&](const auto& of) { kernels::store_tangent(qp, source, of, blueprint.placement); });
      });
    }
  }

  /// use(batch), for the SolvedBatch that either task begins with.
  template <class Use>
  __device__ __forceinline__ void with_batch(Use use) const {
    const SolvedBatch<float>* narrow = nullptr;
    const SolvedBatch<double>* wide = nullptr;
    task.visit([&](const auto& either) {
      if (either.is_first()) {
        narrow = &either.first();
      } else {
        wide = &either.second();
      }
    });
    narrow ? use(*narrow) : use(*wide);
  }

  PLIANT_OUTLINED void move_in(Resident* home, Team team) const {
    home->state.qp.team = team;
    home->carve(reinterpret_cast<std::byte*>(home), blueprint, !task.is_first());
  }

  PLIANT_OUTLINED void load_matrices(Team team, const Resident* home, Index problem) const {
    const Matrices to = matrices_of(home->systems);
    const kernels::One source{problem};
    with_batch([&](const auto& batch) {
      kernels::load_objective(team, source, batch.problem, blueprint.placement, to.q);
      kernels::load_rows(team, source, batch.problem, blueprint.placement, to.j);
    });
  }
};

__device__ void LoadSolution::operator()(Qp& qp) const {
  job->with_batch([&](const auto& batch) {
    kernels::load_solution(qp, kernels::One{problem}, batch, job->blueprint.placement);
  });
}

/// A team for each entry of a gradient, which adds its terms in a fixed order.
struct WriteGradient {
  Adjoints adjoints;
  Input input;
  bool is_matrix;
  const structure::Entry* entries;  ///< Null for a dense matrix.
  Either<float*, double*> out;
  Index size;      ///< Entries of one item of the gradient.
  Index problems;  ///< How many problems each of them sums,
  Index width;     ///< and how many entries of each problem.

  __device__ void operator()(const Team& team, Index output, std::byte* /*arena*/) const {
    const Index item = output / size;
    const Index entry = output % size;
    double total = 0;
#pragma unroll 1
    for (Index term = team.rank(); term < problems * width; term += team.size()) {
      total += value(item + (term / width), entry + (term % width));
    }
    total = team.sum(total);
    if (team.rank() != 0) return;
    out.visit([&]<class T>(T* data) { data[output] = static_cast<T>(total); });
  }

  [[nodiscard]] __device__ double value(Index problem, Index entry) const {
    if (!is_matrix) return kernels::gradient_entry(adjoints, input, problem, entry);
    const Shape& shape = adjoints.shape;
    if (entries == nullptr) {
      return kernels::gradient_row(adjoints, input, problem, entry / shape.n)(entry % shape.n);
    }
    const auto [row, column] = entries[entry];
    return kernels::gradient_row(adjoints, input, problem,
                                 input == Input::G ? row - shape.m : row)(column);
  }
};

/// Small teams share a block.
Layout layout_for_sum(Index terms) {
  constexpr Index kTermsOfAMember = 8;
  const auto members =
      static_cast<unsigned>(std::clamp<Index>(terms / kTermsOfAMember, 1, kMaxBlockSize));
  const auto team_size = static_cast<int>(std::bit_floor(members));
  return {.team_size = team_size, .block_size = team_size > kWarpSize ? team_size : kMaxBlockSize};
}

class FusedDerivatives final : public Derivatives {
 public:
  template <class Form>
  FusedDerivatives(const Sizes& sizes, const structure::Tables<Form>& tables,
                   const structure::Sparsity& sparsity, const Limits& limits)
      : limits_(limits) {
    DeviceTables on_device(tables);
    tables_ = std::move(on_device.memory);
    blueprint_ = {sizes, on_device.layout.placement, on_device.layout.form};
    q_entries_ = upload(std::as_bytes(std::span(sparsity.q)));
    a_entries_ = upload(std::as_bytes(std::span(sparsity.a)));
    g_entries_ = upload(std::as_bytes(std::span(sparsity.g)));
    allow_all_shared_memory(for_teams<Differentiate>, limits);
  }

  void run(const AnyAdjointTask& any, const fixed::DerivativeKernels* specialised,
           cudaStream_t stream) override {
    any.visit([&]<class T>(const AdjointTask<T>& task) {
      Differentiate job{any, blueprint_, {}, kernels::plan_of(task), {}};
      kernels::Arena measuring;
      job.adjoints.carve(measuring, task, task.shape.count);
      grow(adjoints_, measuring.used(), stream);
      kernels::Arena arena(adjoints_.data());
      job.adjoints.carve(arena, task, task.shape.count);
      take_turn(stream, [&] {
        if (specialised != nullptr) {
          specialised->queue(fixed::Job::adjoint,
                             fixed::AdjointArguments<T>{{}, task, job.adjoint_plan, job.adjoints},
                             stream);
        } else {
          differentiate(job, task.shape.count, stream);
        }
        for_each_gradient(task, [&](Input input, const auto& target) {
          write_gradient(job.adjoints, input, target, stream);
        });
      });
    });
  }

  void run(const AnyTangentTask& any, const fixed::DerivativeKernels* specialised,
           cudaStream_t stream) override {
    any.visit([&]<class T>(const TangentTask<T>& task) {
      const kernels::TangentPlan plan = kernels::plan_of(task);
      take_turn(stream, [&] {
        if (specialised != nullptr) {
          specialised->queue(fixed::Job::tangent, fixed::TangentArguments<T>{{}, task, plan},
                             stream);
        } else {
          differentiate({any, blueprint_, {}, {}, plan}, task.shape.count, stream);
        }
      });
    });
  }

 private:
  template <class Queue>
  void take_turn(cudaStream_t stream, Queue queue) {
    in_graph_ = in_graph_ || is_capturing(stream);
    turns_.take(stream, queue);
  }

  void differentiate(const Differentiate& job, Index count, cudaStream_t stream) {
    const std::size_t bytes = Resident().carve(nullptr, blueprint_, !job.task.is_first());
    const Layout layout = blueprint_.form.is_first() ? lay_out(blueprint_.sizes, bytes, limits_)
                                                     : lay_out_for_one_thread(bytes);
    if (!layout.in_shared_memory) {
      in_graph_ ? grow(arenas_, layout.arena_stride, stream)
                : reserve_arenas(arenas_, layout, count, limits_);
    }
    launch_teams(job, count, layout, {arenas_.data(), arenas_.size()}, stream);
  }

  template <Scalar T>
  void write_gradient(const Adjoints& adjoints, Input input, const Target<T>& target,
                      cudaStream_t stream) const {
    const Buffer* entries = input == Input::Q   ? &q_entries_
                            : input == Input::A ? &a_entries_
                            : input == Input::G ? &g_entries_
                                                : nullptr;
    const bool sums_entries = entries == nullptr && target.size == 1;
    const WriteGradient job{
        .adjoints = adjoints,
        .input = input,
        .is_matrix = entries != nullptr,
        .entries = entries != nullptr ? entries->as<structure::Entry>() : nullptr,
        .out = target.data,
        .size = target.size,
        .problems = target.items == 1 ? adjoints.shape.count : 1,
        .width = sums_entries ? kernels::vector_size(adjoints.shape, input) : 1};
    launch_teams(job, target.items * target.size, layout_for_sum(job.problems * job.width), {},
                 stream);
  }

  /// A graph may still point to the old memory.
  void grow(Buffer& buffer, std::size_t size, cudaStream_t stream) {
    if (size <= buffer.size()) return;
    if (is_capturing(stream)) refuse_unprepared_capture();
    if (in_graph_) retired_.push_back(std::exchange(buffer, {}));
    buffer.reserve(size);
  }

  Limits limits_;
  Buffer tables_, q_entries_, a_entries_, g_entries_;
  Blueprint blueprint_;
  Buffer adjoints_;
  Buffer arenas_;
  bool in_graph_ = false;
  std::vector<Buffer> retired_;
  Turns turns_;
};

}  // namespace

std::unique_ptr<Derivatives> make_derivatives(const structure::Structure& structure,
                                              const structure::Sparsity& sparsity,
                                              const Limits& limits) {
  const auto make = [&](const auto& tables) {
    return std::make_unique<FusedDerivatives>(structure.sizes(), tables, sparsity, limits);
  };
  return structure.reduced() != nullptr ? make(*structure.reduced()) : make(*structure.augmented());
}

}  // namespace pliant::cuda
