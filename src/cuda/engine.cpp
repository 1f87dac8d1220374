#include "src/cuda/engine.hpp"

#include <algorithm>
#include <optional>
#include <stdexcept>

#include "src/cuda/fixed/compiler.hpp"
#include "src/refuse.hpp"
#include "src/validation.hpp"

namespace pliant::cuda {
namespace {

using structure::Forms;

/// How many kinds of batch are remembered beside those that the caller has prepared.
constexpr int kRecentKinds = 4;

/// Past this, a dense problem is large enough to fill a device through the vendor libraries.
constexpr Index kMostFusedVariables = 256;

/// A smaller batch leaves most of a device idle, and would not repay seconds of compiling.
constexpr Index kSpecialisedBatch = 16;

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

template <Scalar T>
bool is_sparse(const Problem<T>& problem) {
  return problem.Q.sparse() || problem.A.sparse() || problem.G.sparse();
}

/// The reduced form, unless only the library path suits such problems.
template <Scalar T>
std::optional<structure::Structure> analyse_for_fusing(const Outline& outline, const Shape& shape,
                                                       const Problem<T>& problem, CudaPath wanted,
                                                       const Limits& limits) {
  if (wanted == CudaPath::library) return {};
  if (wanted != CudaPath::automatic || shape.n <= kMostFusedVariables) {
    structure::Structure found = analyse(shape, problem, Forms::reduced);
    if (wanted != CudaPath::automatic || !is_sparse(problem) ||
        generic_layout(outline, *found.reduced(), limits).in_shared_memory) {
      return found;
    }
  }
  if (!is_sparse(problem)) return {};
  structure::Structure found = analyse(shape, problem, Forms::automatic);
  if (found.reduced() == nullptr) return {};
  return found;
}

template <Scalar T>
fixed::Family family_of(const Outline& outline, const Shape& shape, const Problem<T>& problem,
                        const structure::Layout<Envelope>& tables, const Settings& settings) {
  return {.n = static_cast<int>(shape.n),
          .m = static_cast<int>(shape.m),
          .p = static_cast<int>(shape.p),
          .bounded = outline.sizes.bounded,
          .capped = outline.sizes.capped,
          .single_precision = outline.single_precision,
          .has_objective = problem.Q.data != nullptr,
          .shares_q = outline.shares_q && tables.placement.q_storage.slots > 0,
          .shares_j = outline.shares_j && tables.placement.j_storage.slots > 0,
          .data_eps = criteria_of<T>(settings).data_eps,
          .banded = is_sparse(problem),
          .q_slots = tables.placement.q_storage.slots,
          .j_slots = tables.placement.j_storage.slots,
          .factor_slots = tables.form.factor_slots};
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
    : device_(device), limits_(limits_of(device)), settings_(settings) {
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

bool Engine::would_specialise(Index count) const {
  const CudaPath wanted = settings_.cuda_path;
  if (wanted == CudaPath::specialised) return true;
  return wanted != CudaPath::generic && has_compiler_ && count >= kSpecialisedBatch;
}

template <class Compile>
bool Engine::try_to(Compile compile) {
  try {
    compile();
    return true;
  } catch (const fixed::NoCompiler&) {
    if (settings_.cuda_path == CudaPath::specialised) throw;
    has_compiler_ = false;
    return false;
  }
}

template <Scalar T>
void Engine::make_path(Kind& kind, const Shape& shape, const Problem<T>& problem, bool specialise) {
  const Outline& outline = kind.outline;
  const CudaPath wanted = settings_.cuda_path;
  const auto keep = [&](std::unique_ptr<Path> path, std::unique_ptr<Path>& slot) {
    path->reserve(shape.count);
    slot = std::move(path);
  };
  const auto fused = analyse_for_fusing(outline, shape, problem, wanted, limits_);
  kind.fused = fused.has_value();
  if (fused && specialise) {
    const structure::Tables<Envelope>& tables = *fused->reduced();
    const fixed::Family family = family_of(outline, shape, problem, tables.layout(), settings_);
    if (try_to([&] {
          keep(make_specialised_path(family, outline, tables, limits_), kind.specialised);
        }))
      return;
  }
  if (kind.path) return;
  if (fused) return keep(make_generic_path(outline, *fused->reduced(), limits_), kind.path);
  keep(is_sparse(problem)
           ? make_sparse_path(outline, *analyse(shape, problem, Forms::augmented).augmented(),
                              limits_, settings_.checkpoint)
           : make_dense_path(outline, structure::sparsity_of(kind.key),
                             *analyse(shape, problem, Forms::reduced).reduced(), limits_,
                             settings_.checkpoint),
       kind.path);
}

template <Scalar T>
Path& Engine::path_for(Kind& kind, const Shape& shape, const Problem<T>& problem, Index whole) {
  const auto specialise = [&] { return kind.fused && would_specialise(whole); };
  const auto slot = [&] { return (specialise() ? kind.specialised : kind.path).get(); };
  if (slot() == nullptr) make_path(kind, shape, problem, specialise());
  if (!kind.in_graph) slot()->reserve(shape.count);
  return *slot();
}

/// Whichever path is prepared serves a batch of any size.
Path& Engine::path_for_capture(Kind& kind, Index count) {
  if (!kind.path && !kind.specialised) refuse_unprepared_capture();
  if (!kind.fused) {
    refuse(
        "the stream is being captured, but the library path waits for it between steps; "
        "set cuda_path to fused");
  }
  kind.kept = kind.in_graph = true;
  return kind.specialised && (!kind.path || would_specialise(count)) ? *kind.specialised
                                                                     : *kind.path;
}

template <Scalar T>
Plan Engine::prepare(const Shape& shape, const Problem<T>& problem) {
  Kind& kind = kind_of(shape, problem, false);
  const Plan plan = path_for(kind, shape, problem, shape.count).plan();
  kind.kept = true;
  return plan;
}

template <Scalar T>
void Engine::solve(Task<T> task, cudaStream_t stream, Index whole) {
  const bool capturing = is_capturing(stream);
  Kind& kind = kind_of(task.shape, task.problem, capturing);
  Path& path =
      capturing ? path_for_capture(kind, whole) : path_for(kind, task.shape, task.problem, whole);
  hide_patterns(task.problem);
  path.solve(without_padding(task), stream);
}

template <Scalar T>
Engine::Kind& Engine::kind_with_derivatives(const Shape& shape, const Problem<T>& problem,
                                            bool capturing) {
  Kind& kind = kind_of(shape, problem, capturing);
  if (!kind.derivatives) {
    if (capturing) refuse_unprepared_capture();
    structure::Sparsity sparsity = structure::sparsity_of(kind.key);
    if (!problem.Q.sparse()) sparsity.q = {};
    if (!problem.A.sparse()) sparsity.a = {};
    if (!problem.G.sparse()) sparsity.g = {};
    const structure::Structure found = analyse(shape, problem, Forms::automatic);
    if (const auto* tables = found.reduced();
        tables != nullptr && (is_sparse(problem) || shape.n <= kMostFusedVariables)) {
      kind.specialised_derivatives = std::make_unique<fixed::DerivativeKernels>(
          family_of(kind.outline, shape, problem, tables->layout(), settings_), kind.outline,
          *tables, limits_);
    }
    kind.derivatives = make_derivatives(found, sparsity, limits_);
  }
  kind.kept = kind.kept || capturing;
  kind.derivatives_in_graph = kind.derivatives_in_graph || capturing;
  return kind;
}

const fixed::DerivativeKernels* Engine::specialised_for(Kind& kind, fixed::Job job, Index count,
                                                        bool capturing) {
  fixed::DerivativeKernels* kernels = kind.specialised_derivatives.get();
  if (kernels == nullptr || !would_specialise(count)) return nullptr;
  if (capturing) return kernels->has(job) ? kernels : nullptr;
  return try_to([&] { kernels->prepare(job, count, kind.derivatives_in_graph); }) ? kernels
                                                                                  : nullptr;
}

template <Scalar T>
void Engine::differentiate(AdjointTask<T> task, cudaStream_t stream) {
  const bool capturing = is_capturing(stream);
  Kind& kind = kind_with_derivatives(task.shape, task.problem, capturing);
  const auto* specialised = specialised_for(kind, fixed::Job::adjoint, task.shape.count, capturing);
  hide_patterns(task.problem);
  kind.derivatives->run(AnyAdjointTask(without_padding(task)), specialised, stream);
}

template <Scalar T>
void Engine::differentiate(TangentTask<T> task, cudaStream_t stream) {
  const bool capturing = is_capturing(stream);
  Problem<T> outline = task.problem;
  if (outline.Q.data == nullptr) outline.Q = task.direction.Q;  // dQ needs room even without Q.
  Kind& kind = kind_with_derivatives(task.shape, outline, capturing);
  const auto* specialised = specialised_for(kind, fixed::Job::tangent, task.shape.count, capturing);
  hide_patterns(task.problem);
  hide_patterns(task.direction);
  kind.derivatives->run(AnyTangentTask(without_padding(task)), specialised, stream);
}

#define PLIANT_INSTANTIATE(T)                                        \
  template Plan Engine::prepare(const Shape&, const Problem<T>&);    \
  template void Engine::solve(Task<T>, cudaStream_t, Index);         \
  template void Engine::differentiate(AdjointTask<T>, cudaStream_t); \
  template void Engine::differentiate(TangentTask<T>, cudaStream_t)
PLIANT_INSTANTIATE(float);
PLIANT_INSTANTIATE(double);

}  // namespace pliant::cuda
