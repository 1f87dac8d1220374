#include "pliant/solver.hpp"

#include <mutex>
#include <utility>

#include "pliant/contact.hpp"
#include "src/contact/gauss_qp.hpp"
#include "src/contact/pullback.hpp"
#include "src/contact/scene.hpp"
#include "src/refuse.hpp"

namespace pliant::contact {

template <Scalar T>
struct Solver<T>::State {
  explicit State(Settings settings) : solver(std::move(settings)) {}

  void solve(const Scene<T>& scene, Result<T>& result, const WarmStart<T>& warm_start) {
    const std::scoped_lock lock(mutex);
    const Problem<T> problem = qp.assemble(scene);
    if (const Index count = shape_of(problem, warm_start).count; count != scene.count) {
      refuse("warm_start has ", count, " worlds; expected ", scene.count);
    }
    solver.solve(problem, result.qp, warm_start);
    result.motion = result.qp.x;
    result.force.resize(scene.count * scene.jacobian.rows);
    result.violation.resize(scene.count * scene.contacts);
    read_answer(scene, result.qp.z.data(), result.qp.ineq_violation.data(), result.force.data(),
                result.violation.data());
  }

  void vjp(const Scene<T>& scene, const Result<T>& result, const Cotangent<T>& cotangent,
           const Gradient<T>& gradient) {
    const std::scoped_lock lock(mutex);
    pullback.run(solver, scene, qp.assemble(scene), result, cotangent, gradient);
  }

  pliant::Solver solver;
  GaussQp<T> qp;
  Pullback<T> pullback;
  std::mutex mutex;
};

template <Scalar T>
Solver<T>::Solver(Settings settings) : state_(std::make_unique<State>(std::move(settings))) {}
template <Scalar T>
Solver<T>::Solver(Solver&&) noexcept = default;
template <Scalar T>
Solver<T>& Solver<T>::operator=(Solver&&) noexcept = default;
template <Scalar T>
Solver<T>::~Solver() = default;

template <Scalar T>
void Solver<T>::solve(const Worlds<T>& worlds, const Load<T>& load, Result<T>& result,
                      const WarmStart<T>& warm_start) {
  state_->solve({worlds, load, Impact<T>()}, result, warm_start);
}

template <Scalar T>
void Solver<T>::solve(const Worlds<T>& worlds, const Impact<T>& impact, Result<T>& result,
                      const WarmStart<T>& warm_start) {
  state_->solve({worlds, Load<T>(), impact}, result, warm_start);
}

template <Scalar T>
void Solver<T>::vjp(const Worlds<T>& worlds, const Load<T>& load, const Result<T>& result,
                    const Cotangent<T>& cotangent, const Gradient<T>& gradient) {
  if (!gradient.velocity.empty() || !gradient.restitution.empty()) {
    refuse("a Load has no velocity or restitution to take a gradient in");
  }
  state_->vjp({worlds, load, Impact<T>()}, result, cotangent, gradient);
}

template <Scalar T>
void Solver<T>::vjp(const Worlds<T>& worlds, const Impact<T>& impact, const Result<T>& result,
                    const Cotangent<T>& cotangent, const Gradient<T>& gradient) {
  if (!gradient.force.empty() || !gradient.bias.empty()) {
    refuse("an Impact has no force or bias to take a gradient in");
  }
  state_->vjp({worlds, Load<T>(), impact}, result, cotangent, gradient);
}

template class Solver<float>;
template class Solver<double>;

}  // namespace pliant::contact
