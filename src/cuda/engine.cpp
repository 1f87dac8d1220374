#include "src/cuda/engine.hpp"

#include <algorithm>
#include <limits>
#include <stdexcept>

#include "src/refuse.hpp"

namespace pliant::cuda {
namespace {

using structure::Forms;

/// How many kinds of batch are remembered beside those that the caller has prepared.
constexpr int kRecentKinds = 4;

/// No dense factor of more variables fits the shared memory of any device.
constexpr Index kMostResidentVariables = 256;

/// The analysis of a large batch, so that a problem's path does not depend on the batch's size.
template <Scalar T>
structure::Structure analyse(Shape shape, const Problem<T>& problem, Forms forms) {
  shape.count = kMaxProblems;
  structure::Structure structure(/*staggered=*/true);
  structure.update(shape, problem, /*on_host=*/false, forms);
  return structure;
}

template <Scalar T>
bool is_shared(const MatrixView<T>& matrix) {
  return matrix.batch_stride == 0;
}

/// A kernel asks only whether a matrix has a pattern, and is given no host address.
template <Scalar T>
void hide_patterns(Problem<T>& problem) {
  for (MatrixView<T>* matrix : {&problem.Q, &problem.A, &problem.G}) {
    if (!matrix->sparse()) continue;
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    matrix->pattern.starts = reinterpret_cast<const std::int32_t*>(sizeof(std::int32_t));
    matrix->pattern.indices = nullptr;
  }
}

/// Nor one that was left in padding, which would look the same to a checker.
template <class Plain>
const Plain& without_padding(Plain& plain) {
#if __has_builtin(__builtin_clear_padding)
  __builtin_clear_padding(&plain);
#endif
  return plain;
}

}  // namespace

Engine::Engine(const Settings& settings, int device)
    : device_(device),
      limits_(limits_of(device)),
      wanted_(settings.cuda_path),
      checkpoint_(settings.checkpoint) {
  if (settings.verbose) refuse("verbose is set, which only the CPU backend offers");
}

Engine::~Engine() {
  try {
    const DeviceScope scope(device_);  // The vendor libraries' handles need it.
    kinds_.clear();
  } catch (const std::runtime_error&) {  // NOLINT(bugprone-empty-catch): the context is gone.
  }
}

template <Scalar T>
Engine::Kind& Engine::kind_of(const Shape& shape, const Problem<T>& problem, bool capturing) {
  const Outline outline{
      .sizes = structure::sizes_of(shape, problem),
      .single_precision = std::same_as<T, float>,
      .shares_q = shape.count > 1 && is_shared(problem.Q),
      .shares_j = shape.count > 1 && is_shared(problem.A) && is_shared(problem.G)};
  structure::describe(shape, problem, /*read_values=*/false, key_);
  const auto found = std::ranges::find_if(
      kinds_, [&](const Kind& kind) { return kind.outline == outline && kind.key == key_; });
  if (found != kinds_.end()) {
    kinds_.splice(kinds_.begin(), kinds_, found);
    return kinds_.front();
  }
  if (capturing) refuse_unprepared_capture();
  int recent = 0;
  kinds_.remove_if([&](const Kind& kind) { return !kind.kept && ++recent >= kRecentKinds; });
  return kinds_.emplace_front(Kind{outline, key_});
}

template <Scalar T>
Path& Engine::path_for(Kind& kind, const Shape& shape, const Problem<T>& problem) {
  const Outline& outline = kind.outline;
  const bool sparse = problem.Q.sparse() || problem.A.sparse() || problem.G.sparse();
  const auto choose = [&] {
    if (wanted_ == CudaPath::fused ||
        (wanted_ == CudaPath::automatic && shape.n <= kMostResidentVariables)) {
      const structure::Structure reduced = analyse(shape, problem, Forms::reduced);
      if (wanted_ == CudaPath::fused ||
          fused_layout(outline, *reduced.reduced(), limits_).in_shared_memory) {
        return make_fused_path(outline, *reduced.reduced(), limits_);
      }
    }
    if (!sparse) {
      return make_dense_path(outline, structure::sparsity_of(kind.key),
                             *analyse(shape, problem, Forms::reduced).reduced(), limits_,
                             checkpoint_);
    }
    const structure::Structure found =
        analyse(shape, problem, wanted_ == CudaPath::library ? Forms::augmented : Forms::automatic);
    return found.reduced() != nullptr
               ? make_fused_path(outline, *found.reduced(), limits_)
               : make_sparse_path(outline, *found.augmented(), limits_, checkpoint_);
  };
  if (!kind.path) {
    auto path = choose();
    path->reserve(shape.count);
    kind.path = std::move(path);
  }
  if (!kind.in_graph) kind.path->reserve(shape.count);
  return *kind.path;
}

template <Scalar T>
Plan Engine::prepare(const Shape& shape, const Problem<T>& problem) {
  Kind& kind = kind_of(shape, problem, false);
  const Plan plan = path_for(kind, shape, problem).plan();
  kind.kept = true;
  return plan;
}

template <Scalar T>
void Engine::solve(Task<T> task, cudaStream_t stream) {
  const bool capturing = is_capturing(stream);
  Kind& kind = kind_of(task.shape, task.problem, capturing);
  if (capturing) {
    if (!kind.path) refuse_unprepared_capture();
    if (kind.path->plan().path == CudaPath::library) {
      refuse(
          "the stream is being captured, but the library path waits for it between steps; "
          "set cuda_path to fused");
    }
    kind.kept = kind.in_graph = true;
  }
  Path& path = path_for(kind, task.shape, task.problem);
  hide_patterns(task.problem);
  path.solve(without_padding(task), stream);
}

template <Scalar T>
Derivatives& Engine::derivatives_for(const Shape& shape, const Problem<T>& problem,
                                     cudaStream_t stream) {
  const bool capturing = is_capturing(stream);
  Kind& kind = kind_of(shape, problem, capturing);
  if (!kind.derivatives) {
    if (capturing) refuse_unprepared_capture();
    structure::Sparsity sparsity = structure::sparsity_of(kind.key);
    if (!problem.Q.sparse()) sparsity.q = {};
    if (!problem.A.sparse()) sparsity.a = {};
    if (!problem.G.sparse()) sparsity.g = {};
    kind.derivatives =
        make_derivatives(analyse(shape, problem, Forms::automatic), sparsity, limits_);
  }
  kind.kept = kind.kept || capturing;
  return *kind.derivatives;
}

template <Scalar T>
void Engine::differentiate(AdjointTask<T> task, cudaStream_t stream) {
  Derivatives& derivatives = derivatives_for(task.shape, task.problem, stream);
  hide_patterns(task.problem);
  derivatives.run(AnyAdjointTask(without_padding(task)), stream);
}

template <Scalar T>
void Engine::differentiate(TangentTask<T> task, cudaStream_t stream) {
  Problem<T> outline = task.problem;
  if (outline.Q.data == nullptr) outline.Q = task.direction.Q;  // dQ needs room even without Q.
  Derivatives& derivatives = derivatives_for(task.shape, outline, stream);
  hide_patterns(task.problem);
  hide_patterns(task.direction);
  derivatives.run(AnyTangentTask(without_padding(task)), stream);
}

#define PLIANT_INSTANTIATE(T)                                        \
  template Plan Engine::prepare(const Shape&, const Problem<T>&);    \
  template void Engine::solve(Task<T>, cudaStream_t);                \
  template void Engine::differentiate(AdjointTask<T>, cudaStream_t); \
  template void Engine::differentiate(TangentTask<T>, cudaStream_t)
PLIANT_INSTANTIATE(float);
PLIANT_INSTANTIATE(double);

}  // namespace pliant::cuda
