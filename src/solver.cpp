#include "pliant/solver.hpp"

#include <algorithm>
#include <array>
#include <functional>
#include <mutex>
#include <span>
#include <tuple>
#include <utility>
#include <vector>

#include "src/derivatives/differentiator.hpp"
#include "src/derivatives/tasks.hpp"
#include "src/executor.hpp"
#include "src/validation.hpp"

namespace pliant {
namespace {

std::unique_ptr<Executor> make_executor(const Settings& settings) {
  check(settings);
  if (settings.backend == Backend::cuda) return make_cuda_executor(settings);
  if (settings.backend == Backend::reference) return make_reference_executor(settings);
  return make_cpu_executor(settings);
}

/// The arrays of a result that hold numbers.
template <Scalar T>
using Outputs = std::array<std::span<const T>, 10>;

template <Scalar T>
Outputs<T> outputs_of(const ResultView<T>& result, const Shape& shape) {
  const auto of = [&](const T* array, Index size) {
    return std::span<const T>(array, array ? shape.count * size : 0);
  };
  return {of(result.x, shape.n),
          of(result.y, shape.m),
          of(result.z, shape.p),
          of(result.z_box, shape.n),
          of(result.eq_violation, shape.m),
          of(result.ineq_violation, shape.p),
          of(result.objective, 1),
          of(result.primal_residual, 1),
          of(result.dual_residual, 1),
          of(result.duality_gap, 1)};
}

template <Scalar T>
Outputs<T> outputs_of(const Result<T>& result) {
  return {result.x,
          result.y,
          result.z,
          result.z_box,
          result.eq_violation,
          result.ineq_violation,
          result.objective,
          result.primal_residual,
          result.dual_residual,
          result.duality_gap};
}

/// Copies of the input vectors that lie in the memory of the result, which the solve overwrites
/// and may move: the last x as this call's c, or one problem's answer as the start of many.
template <Scalar T>
class Copies {
 public:
  void detach(Problem<T>& problem, WarmStart<T>& start, const Outputs<T>& outputs, Index count) {
    auto copy = copies_.begin();
    for (VectorView<T>* input :
         {&problem.c, &problem.b, &problem.h, &problem.l, &problem.lb, &problem.ub, &problem.gamma,
          &problem.eq_compliance, &problem.ineq_compliance, &problem.eq_cap, &problem.ineq_cap}) {
      if (lies_in(*input, outputs)) move_to(*copy, *input);
      ++copy;
    }
    auto own = outputs.begin();
    for (VectorView<T>* part : {&start.x, &start.y, &start.z, &start.z_box}) {
      if (lies_in(*part, outputs) && !is_in_place(*part, *own, count)) move_to(*copy, *part);
      ++copy;
      ++own;
    }
  }

 private:
  static bool lies_in(const VectorView<T>& input, const Outputs<T>& outputs) {
    if (input.data == nullptr || input.size == 0 || input.count == 0) return false;
    const Index along = (input.size - 1) * input.stride;
    const Index across = (input.count - 1) * input.batch_stride;
    const T* first = input.data + std::min<Index>(along, 0) + std::min<Index>(across, 0);
    const T* last = input.data + std::max<Index>(along, 0) + std::max<Index>(across, 0);
    const std::less<const T*> before;
    return std::ranges::any_of(outputs, [&](std::span<const T> output) {
      return !output.empty() && !before(last, output.data()) &&
             before(first, output.data() + output.size());
    });
  }

  /// Executors read a problem's start before they write its answer over it.
  static bool is_in_place(const VectorView<T>& part, std::span<const T> own, Index count) {
    return part.data == own.data() && part.count == count && part.stride == 1 &&
           (count == 1 || part.batch_stride == part.size) && std::ssize(own) == count * part.size;
  }

  static void move_to(std::vector<T>& copy, VectorView<T>& input) {
    copy.resize(input.count * input.size);
    for (Index i = 0; i < input.count; ++i) {
      for (Index j = 0; j < input.size; ++j) copy[i * input.size + j] = input(i, j);
    }
    input = VectorView<T>(copy.data(), input.size, input.count);
  }

  std::array<std::vector<T>, 15> copies_;
};

}  // namespace

struct Solver::State {
  explicit State(Settings given) : settings(std::move(given)), executor(make_executor(settings)) {}

  /// `prepare` returns the memory to write into, and is called once no input lies in `outputs`.
  template <Scalar T, class Prepare>
  void solve(const Shape& shape, Problem<T> problem, WarmStart<T> start, const Outputs<T>& outputs,
             Prepare prepare) {
    const std::scoped_lock lock(mutex);
    std::get<Copies<T>>(copies).detach(problem, start, outputs, shape.count);
    const Task<T> task = make_task(shape, problem, prepare(), start, settings);
    if (shape.count > 0) executor->solve(task);
  }

  template <class DerivativeTask>
  void differentiate(const DerivativeTask& task) {
    const std::scoped_lock lock(mutex);
    if (!differentiator) differentiator = make_cpu_differentiator(settings);
    differentiator->run(task);
  }

  Settings settings;
  std::unique_ptr<Executor> executor;
  std::unique_ptr<Differentiator> differentiator;
  std::tuple<Copies<float>, Copies<double>> copies;
  std::mutex mutex;
};

Solver::Solver(Settings settings) : state_(std::make_unique<State>(std::move(settings))) {}
Solver::Solver(Solver&&) noexcept = default;
Solver& Solver::operator=(Solver&&) noexcept = default;
Solver::~Solver() = default;

const Settings& Solver::settings() const { return state_->settings; }

Backend Solver::backend() const {
  return settings().backend == Backend::automatic ? Backend::cpu : settings().backend;
}

template <Scalar T>
void Solver::solve(const Problem<T>& problem, const ResultView<T>& result,
                   const WarmStart<T>& warm_start) {
  const Shape shape = shape_of(problem, warm_start);
  state_->solve(shape, problem, warm_start, outputs_of(result, shape), [&] { return result; });
}

template <Scalar T>
void Solver::solve(const Problem<T>& problem, Result<T>& result, const WarmStart<T>& warm_start) {
  const Shape shape = shape_of(problem, warm_start);
  state_->solve(shape, problem, warm_start, outputs_of(result), [&] {
    result.resize(shape);
    return result.view();
  });
}

template <Scalar T>
void Solver::vjp(const Problem<T>& problem, const Solution<T>& solution,
                 const Cotangent<T>& cotangent, const Gradient<T>& gradient) {
  state_->differentiate(make_adjoint_task(problem, solution, cotangent, gradient, settings()));
}

template <Scalar T>
void Solver::jvp(const Problem<T>& problem, const Solution<T>& solution,
                 const Problem<T>& direction, const Tangent<T>& tangent) {
  state_->differentiate(make_tangent_task(problem, solution, direction, tangent, settings()));
}

template void Solver::solve(const Problem<float>&, const ResultView<float>&,
                            const WarmStart<float>&);
template void Solver::solve(const Problem<double>&, const ResultView<double>&,
                            const WarmStart<double>&);
template void Solver::solve(const Problem<float>&, Result<float>&, const WarmStart<float>&);
template void Solver::solve(const Problem<double>&, Result<double>&, const WarmStart<double>&);
template void Solver::vjp(const Problem<float>&, const Solution<float>&, const Cotangent<float>&,
                          const Gradient<float>&);
template void Solver::vjp(const Problem<double>&, const Solution<double>&, const Cotangent<double>&,
                          const Gradient<double>&);
template void Solver::jvp(const Problem<float>&, const Solution<float>&, const Problem<float>&,
                          const Tangent<float>&);
template void Solver::jvp(const Problem<double>&, const Solution<double>&, const Problem<double>&,
                          const Tangent<double>&);

}  // namespace pliant
