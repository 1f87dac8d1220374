#include <mutex>
#include <utility>

#include "pliant/cuda.hpp"
#include "src/cuda/array_checks.hpp"
#include "src/cuda/engine.hpp"
#include "src/cuda/instantiate.hpp"
#include "src/cuda/runtime.hpp"
#include "src/derivatives/tasks.hpp"
#include "src/refuse.hpp"
#include "src/validation.hpp"

namespace pliant::cuda {

struct Solver::State {
  State(Settings given, int device) : settings(std::move(given)), engine(settings, device) {}

  template <class Derivative>
  void differentiate(const Derivative& task, Stream stream) {
    const std::scoped_lock lock(mutex);
    const DeviceScope scope(engine.device());
    check_arrays(task, engine.device());
    engine.differentiate(task, stream);
  }

  Settings settings;
  Engine engine;
  std::mutex mutex;
};

Solver::Solver(Settings settings, int device) {
  pliant::check(settings);
  refuse_time_limit(settings, "the CUDA backend");
  if (settings.backend != Backend::automatic && settings.backend != Backend::cuda) {
    refuse("backend names a solver for host memory; expected auto or cuda for device memory");
  }
  state_ = std::make_unique<State>(std::move(settings), usable_device(device));
}

Solver::Solver(Solver&&) noexcept = default;
Solver& Solver::operator=(Solver&&) noexcept = default;
Solver::~Solver() = default;

const Settings& Solver::settings() const { return state_->settings; }
int Solver::device() const { return state_->engine.device(); }

template <Scalar T>
Plan Solver::prepare(const Problem<T>& problem, const WarmStart<T>& warm_start) {
  const Shape shape = shape_of(problem, warm_start);
  const std::scoped_lock lock(state_->mutex);
  const DeviceScope scope(device());
  return state_->engine.prepare(shape, completed(problem, shape));
}

template <Scalar T>
void Solver::solve(const Problem<T>& problem, const ResultView<T>& result, Stream stream,
                   const WarmStart<T>& warm_start) {
  const Shape shape = shape_of(problem, warm_start);
  const Task<T> task = make_task(shape, problem, result, warm_start, settings());
  if (shape.count == 0) return;
  const std::scoped_lock lock(state_->mutex);
  const DeviceScope scope(device());
  check_arrays(task, device());
  state_->engine.solve(task, stream, shape.count);
}

template <Scalar T>
void Solver::vjp(const Problem<T>& problem, const Solution<T>& solution,
                 const Cotangent<T>& cotangent, const Gradient<T>& gradient, Stream stream) {
  state_->differentiate(make_adjoint_task(problem, solution, cotangent, gradient, settings()),
                        stream);
}

template <Scalar T>
void Solver::jvp(const Problem<T>& problem, const Solution<T>& solution,
                 const Problem<T>& direction, const Tangent<T>& tangent, Stream stream) {
  state_->differentiate(make_tangent_task(problem, solution, direction, tangent, settings()),
                        stream);
}

PLIANT_INSTANTIATE_DEVICE_SOLVER(float);
PLIANT_INSTANTIATE_DEVICE_SOLVER(double);

}  // namespace pliant::cuda
