// Compiled once for each instruction set. It uses nothing of the standard library that has code of
// its own, since the linker would share that between the sets.
#include "src/cpu/passes.hpp"

#include "kernels/handover.hpp"
#include "kernels/solve.hpp"
#include "src/cpu/either_system.hpp"
#include "src/cpu/lanes.hpp"
#include "src/cpu/single_system.hpp"

namespace pliant::cpu::PLIANT_TARGET {
namespace {

using namespace kernels;

/// A plain double's tile is vectorised across its columns, so it takes them all.
template <class Real>
using Team = Solo<std::is_same_v<Real, double> ? kPanel : simd::kStrip>;
template <class Real>
using Qp = BasicQp<Real, Team<Real>>;
template <class Real>
using Solving = SolveState<Real, Team<Real>>;

/// Up to so many rows and variables, a pass is over too soon to need a look at the clock.
constexpr int kBriefRows = 100;

double lane_of(double number, int /*lane*/) { return number; }

template <class T>
double lane_of(Pack<T> numbers, int lane) {
  return numbers.lanes[lane];
}

template <class Truth>
bool holds_anywhere(Truth mask) {
  return any(mask);
}

template <class Real>
using AnySystem =
    std::conditional_t<std::is_same_v<Real, double>, SingleSystem, EitherSystem<Real>>;

/// A run that looks ahead between steps, and reports to the executor before each factorisation.
template <class Real>
struct WatchedRun : Together<Solving<Real>, AnySystem<Real>> {
  const Group& group;

  using Base = Together<Solving<Real>, AnySystem<Real>>;

  template <class Step>
  void operator()(Step step) {
    group.lookahead->fetch_some();
    Base::operator()(step);
  }
  template <class Step>
  bool any(Step step) {
    group.lookahead->fetch_some();
    return Base::any(step);
  }
  void solve() {
    group.lookahead->fetch_some();
    Base::solve();
  }

  PLIANT_STEP void factorise(Terms terms) {
    Qp<Real>& qp = this->state.qp;
    if (qp.sizes.all_rows() > kBriefRows) poll(*group.watcher);
    if (is_late(*group.watcher)) qp.criteria.max_iterations = 0;  // This one is the last.
    if (group.verbose_lane >= 0 && terms != Terms::objective) report(qp);
    if (terms == Terms::both && is_free(qp)) return factorise_free(qp, *group.free_factor);
    this->system.factorise(qp, terms);
  }

 private:
  [[nodiscard]] bool is_free(const Qp<Real>& qp) const {
    if (group.pass.stage != Stage::free) return false;
    Mask<Real> held = everywhere<Real>(false);
    for (const int i : qp.each_row()) held = held || qp.newton.weight[i] != Real(0);
    return !holds_anywhere(held);
  }

  /// A lane computes what a plain double does, so the kept numbers are those it would find.
  void factorise_free(Qp<Real>& qp, FreeFactor& kept) {
    Real* numbers = this->system.reduced_factorisation();
    const Real* damping = qp.newton.damping;
    for (int j = 0; kept.known && j < qp.sizes.n; ++j) {
      kept.known = !holds_anywhere(damping[j] != Real(kept.damping[j]));
    }
    if (kept.known) {
      for (int k = 0; k < kept.size; ++k) numbers[k] = Real(kept.numbers[k]);
      return;
    }
    this->system.factorise(qp, Terms::objective);
    for (const int j : qp.each_variable()) kept.damping[j] = lane_of(damping[j], 0);
    for (int k = 0; k < kept.size; ++k) kept.numbers[k] = lane_of(numbers[k], 0);
    kept.known = true;
  }

  void report(const Qp<Real>& qp) const {
    const auto of = [&](Real numbers) { return lane_of(numbers, group.verbose_lane); };
    if (of(where(qp.busy, Real(1))) == 0) return;
    print({name_of(group.pass.stage), static_cast<int>(qp.level), of(qp.iterations) == 1,
           of(qp.iterations), of(largest_violation(qp)), of(largest_gradient(qp)),
           of(largest_multiplier(qp, qp.z))});
  }
};

/// A state and its Newton system, in the given memory.
template <class Real>
struct Workspace {
  Workspace(std::byte* memory, const Plan& plan, Stage stage)
      : arena(memory), system(arena, plan, stage) {
    carve(state, arena, plan.sizes, stage);
  }

  Arena arena;
  AnySystem<Real> system;
  Solving<Real> state{};
};

template <class Real>
void iterate(Workspace<Real>& space, const Group& group) {
  WatchedRun<Real> run{{space.state, space.system}, group};
  if (group.pass.stage == Stage::follow) {
    [[maybe_unused]] const simd::FlushToZero flush;
    follow_pass(run, group.pass);
  } else if constexpr (std::is_same_v<Lane<Real>, double>) {
    if (group.late) return abandon_pass(run);
    group.pass.stage < Stage::rescue ? exact_pass(run, group.pass) : rescue_pass(run, group.pass);
  }
}

template <class Real, class Source, Scalar T>
Curvature run_on(const Source& source, const Plan& plan, const Task<T>& task, const Group& group) {
  Workspace<Real> space(group.memory, plan, group.pass.stage);
  load(space.state.qp, source, task, space.system.placement(), group.pass);
  if (group.late) space.state.qp.criteria.max_iterations = 0;
  space.system.load(space.state.qp, source, task.problem);
  space.system.read_diagonal(space.state.qp);
  iterate(space, group);
  store(space.state.qp, space.state.stages, source, task, space.system.placement(), group.pass);
  return curvature_of(space.state.qp);
}

template <class Real, Scalar T>
Curvature run_pack(const Plan& plan, const Task<T>& task, const Group& group) {
  return run_on<Real>(Lanes<Real>(group.problems, group.count), plan, task, group);
}

template <Scalar T>
Curvature run(const Plan& plan, const Task<T>& task, const Group& group) {
  if (group.carrier == Carrier::float_pack) return run_pack<Pack<float>>(plan, task, group);
  if (group.carrier == Carrier::double_pack) return run_pack<Pack<double>>(plan, task, group);
  return run_on<double>(One{group.problems[0]}, plan, task, group);
}

template <class Real>
std::size_t bytes_of(const Plan& plan, Stage stage) {
  return Workspace<Real>(nullptr, plan, stage).arena.used();
}

std::size_t bytes(const Plan& plan, Stage stage, Carrier carrier) {
  if (carrier == Carrier::float_pack) return bytes_of<Pack<float>>(plan, stage);
  if (carrier == Carrier::double_pack) return bytes_of<Pack<double>>(plan, stage);
  return bytes_of<double>(plan, stage);
}

}  // namespace

const Passes kPasses{Pack<double>::kLanes, bytes, run<float>, run<double>};

}  // namespace pliant::cpu::PLIANT_TARGET
