// The CUDA backend of a build without CUDA: it only says so.
#include <stdexcept>

#include "pliant/cuda.hpp"
#include "src/cuda/instantiate.hpp"
#include "src/executor.hpp"

namespace pliant {
namespace {

[[noreturn]] void refuse() {
  throw std::runtime_error(
      "this build of Pliant has no CUDA backend: build it again with nvcc 12.0 or later on the "
      "PATH");
}

}  // namespace

std::unique_ptr<Executor> make_cuda_executor(const Settings& /*settings*/) { refuse(); }

namespace cuda {

int device_count() { return 0; }

struct Solver::State {};

// NOLINTBEGIN(readability-convert-member-functions-to-static, performance-unnecessary-value-param)
Solver::Solver(Settings /*settings*/, int /*device*/) { refuse(); }
Solver::Solver(Solver&&) noexcept = default;
Solver& Solver::operator=(Solver&&) noexcept = default;
Solver::~Solver() = default;

const Settings& Solver::settings() const { refuse(); }
int Solver::device() const { refuse(); }
// NOLINTEND(readability-convert-member-functions-to-static, performance-unnecessary-value-param)

template <Scalar T>
Plan Solver::prepare(const Problem<T>& /*problem*/, const WarmStart<T>& /*warm_start*/) {
  refuse();
}

template <Scalar T>
void Solver::solve(const Problem<T>& /*problem*/, const ResultView<T>& /*result*/,
                   Stream /*stream*/, const WarmStart<T>& /*warm_start*/) {
  refuse();
}

template <Scalar T>
void Solver::vjp(const Problem<T>& /*problem*/, const Solution<T>& /*solution*/,
                 const Cotangent<T>& /*cotangent*/, const Gradient<T>& /*gradient*/,
                 Stream /*stream*/) {
  refuse();
}

template <Scalar T>
void Solver::jvp(const Problem<T>& /*problem*/, const Solution<T>& /*solution*/,
                 const Problem<T>& /*direction*/, const Tangent<T>& /*tangent*/,
                 Stream /*stream*/) {
  refuse();
}

PLIANT_INSTANTIATE_DEVICE_SOLVER(float);
PLIANT_INSTANTIATE_DEVICE_SOLVER(double);

}  // namespace cuda
}  // namespace pliant
