#include "python/layers/call.hpp"

#include <algorithm>
#include <functional>
#include <list>
#include <mutex>
#include <numeric>
#include <span>
#include <string_view>
#include <tuple>

#include "pliant/solver.hpp"
#include "python/bindings/triangular.hpp"
#include "python/layers/on_device.hpp"
#include "src/refuse.hpp"

namespace pliant::layers {
namespace {

/// The arrays of a call, as the views and spans of the C++ API. What the call lacks is absent.
template <Scalar T>
class Arguments {
 public:
  Arguments(const Call& call, const Memory& memory) : call_(&call), memory_(&memory) {}

  [[nodiscard]] Problem<T> problem(const std::string& role) const {
    return {matrix(role, ".Q"),
            vector(role + ".c"),
            matrix(role, ".A"),
            vector(role + ".b"),
            matrix(role, ".G"),
            vector(role + ".h"),
            vector(role + ".l"),
            vector(role + ".lb"),
            vector(role + ".ub"),
            vector(role + ".gamma"),
            vector(role + ".eq_compliance"),
            vector(role + ".ineq_compliance"),
            vector(role + ".eq_cap"),
            vector(role + ".ineq_cap")};
  }

  [[nodiscard]] MatrixView<T> objective() const { return matrix("problem", ".Q"); }

  [[nodiscard]] WarmStart<T> warm_start() const {
    return {vector("warm_start.x"), vector("warm_start.y"), vector("warm_start.z"),
            vector("warm_start.z_box")};
  }

  /// The framework allocated the result, by shapes that only shape_of is sure of.
  [[nodiscard]] ResultView<T> result(const Shape& shape) const {
    const auto [count, n, m, p] = shape;
    const auto has = [&](const char* name, Index size) {
      return std::ssize(span(name)) == count * size;
    };
    if (!has("result.status", 1) || !has("result.x", n) || !has("result.y", m) ||
        !has("result.z", p)) {
      refuse("the inputs have ", count, " problems of ", n, " variables, ", m, " rows of A and ", p,
             " rows of G, which is not the shape of c, A and G");
    }
    return {span("result.x").data(),
            span("result.y").data(),
            span("result.z").data(),
            span("result.z_box").data(),
            span("result.eq_violation").data(),
            span("result.ineq_violation").data(),
            span<Status>("result.status").data(),
            span<std::int32_t>("result.iterations").data(),
            span("result.objective").data(),
            span("result.primal_residual").data(),
            span("result.dual_residual").data(),
            span("result.duality_gap").data()};
  }

  [[nodiscard]] Solution<T> solution() const {
    return {span("solution.x"),
            span("solution.y"),
            span("solution.z"),
            span("solution.z_box"),
            span("solution.eq_violation"),
            span("solution.ineq_violation"),
            span<Status>("solution.status"),
            vector("smoothing")};
  }

  [[nodiscard]] std::span<const Status> statuses() const { return span<Status>("result.status"); }

  [[nodiscard]] Cotangent<T> cotangent() const {
    return {vector("cotangent.x"),
            vector("cotangent.y"),
            vector("cotangent.z"),
            vector("cotangent.z_box"),
            vector("cotangent.eq_violation"),
            vector("cotangent.ineq_violation"),
            vector("cotangent.objective")};
  }

  [[nodiscard]] Gradient<T> gradient() const {
    return {span("gradient.Q"),
            span("gradient.c"),
            span("gradient.A"),
            span("gradient.b"),
            span("gradient.G"),
            span("gradient.h"),
            span("gradient.l"),
            span("gradient.lb"),
            span("gradient.ub"),
            span("gradient.gamma"),
            span("gradient.eq_compliance"),
            span("gradient.ineq_compliance"),
            span("gradient.eq_cap"),
            span("gradient.ineq_cap")};
  }

  [[nodiscard]] Tangent<T> tangent() const {
    return {span("tangent.x"),
            span("tangent.y"),
            span("tangent.z"),
            span("tangent.z_box"),
            span("tangent.eq_violation"),
            span("tangent.ineq_violation"),
            span("tangent.objective"),
            {span("base.x"), span("base.z"), span("base.w"), span("base.held"), span("base.upper"),
             span("base.lower"), span("base.over"), span("base.under")}};
  }

 private:
  [[nodiscard]] const Array* find(std::string_view name) const {
    const auto found = call_->arrays.find(name);
    return found == call_->arrays.end() ? nullptr : &found->second;
  }

  [[nodiscard]] void* address(const Array& array) const {
    return memory_->addresses.at(array.place);
  }

  template <class Entry = T>
  [[nodiscard]] std::span<Entry> span(std::string_view name) const {
    const Array* array = find(name);
    if (array == nullptr) return {};
    return {
        static_cast<Entry*>(address(*array)),
        std::reduce(array->shape.begin(), array->shape.end(), std::size_t{1}, std::multiplies())};
  }

  [[nodiscard]] VectorView<T> vector(std::string_view name) const {
    const Array* array = find(name);
    if (array == nullptr) return {};
    const bool numbers = array->shape.size() == 1;
    VectorView<T> view(static_cast<const T*>(address(*array)), numbers ? 1 : array->shape.at(1),
                       array->shape.at(0));
    view.batch_stride = array->strides.at(0);
    if (!numbers) view.stride = array->strides.at(1);
    return view;
  }

  [[nodiscard]] MatrixView<T> matrix(const std::string& role, const std::string& field) const {
    const Array* array = find(role + field);
    if (array == nullptr) return {};
    const auto* values = static_cast<const T*>(address(*array));
    MatrixView<T> view;
    if (const auto starts = span<const std::int32_t>("starts" + field); !starts.empty()) {
      const auto indices = span<const std::int32_t>("indices" + field);
      view = {{starts.data(), indices.data(), std::ssize(indices)},
              values,
              std::ssize(starts) - 1,
              vector("problem.c").size,
              array->shape.at(0)};
    } else {
      view = {values, array->shape.at(1), array->shape.at(2), array->shape.at(0)};
      view.row_stride = array->strides.at(1);
      view.col_stride = array->strides.at(2);
    }
    view.batch_stride = array->strides.at(0);
    return view;
  }

  const Call* call_;
  const Memory* memory_;
};

/// `stream` is the stream of a device solver, and nothing for a host solver.
template <Scalar T>
void run_on(auto& solver, const Call& call, const Memory& memory, auto... stream) {
  const Arguments<T> given(call, memory);
  const Problem<T> problem = given.problem("problem");
  if (call.operation == "solve") {
    const WarmStart<T> start = given.warm_start();
    solver.solve(problem, given.result(shape_of(problem, start)), stream..., start);
  } else if (call.operation == "vjp") {
    solver.vjp(problem, given.solution(), given.cotangent(), given.gradient(), stream...);
  } else {
    solver.jvp(problem, given.solution(), given.problem("direction"), given.tangent(), stream...);
  }
}

template <Scalar T>
void run_on_device(cuda::Solver& solver, const Call& call, const Memory& memory, const Gpu& gpu) {
#ifdef PLIANT_WITH_CUDA
  const Arguments<T> given(call, memory);
  if (!given.statuses().empty()) {
    prepare_for_capture(gpu, [&] { solver.prepare(given.problem("problem"), given.warm_start()); });
  }
  run_on<T>(solver, call, memory, gpu.stream);
  report_from_device(gpu, given.statuses(), call.on_failure);
#else
  run_on<T>(solver, call, memory, gpu.stream);
#endif
}

/// Solvers at rest, the latest used first, with their workspaces and analyses of patterns.
template <class Solver>
class Shelf {
 public:
  explicit Shelf(std::size_t capacity) : capacity_(capacity) {}

  /// `device` is the ordinal of a GPU, and nothing for a host solver.
  void lend(const Settings& settings, auto use, auto... device) {
    std::list<Solver> lent;
    {
      const std::scoped_lock lock(mutex_);
      const auto found = std::ranges::find_if(solvers_, [&](const Solver& solver) {
        return key_of(solver.settings()) == key_of(settings) &&
               (... && (solver.device() == device));
      });
      if (found != solvers_.end()) lent.splice(lent.end(), solvers_, found);
    }
    if (lent.empty()) lent.emplace_back(settings, device...);
    const auto put_back = [&] {
      const std::scoped_lock lock(mutex_);
      solvers_.splice(solvers_.begin(), lent);
      if (solvers_.size() > capacity_) lent.splice(lent.end(), solvers_, std::prev(solvers_.end()));
    };
    try {
      use(lent.front());
    } catch (...) {
      put_back();
      throw;
    }
    put_back();
  }

 private:
  static auto key_of(const Settings& s) {
    return std::tuple(s.eps_abs, s.eps_rel, s.max_iterations, s.threads, s.backend,
                      s.instruction_set, s.cuda_path, s.verbose, static_cast<bool>(s.checkpoint),
                      s.data_eps, s.time_limit);
  }

  std::size_t capacity_;
  std::list<Solver> solvers_;
  std::mutex mutex_;
};

template <Scalar T>
void run_with(const Call& call, const Memory& memory, Shelf<Solver>& hosts,
              Shelf<cuda::Solver>& devices) {
  if (call.operation == "check") {
    const Arguments<T> given(call, memory);
    shape_of(given.problem("problem"), given.warm_start());
  } else if (memory.gpu) {
    const Gpu gpu = *memory.gpu;
    devices.lend(
        call.settings, [&](auto& solver) { run_on_device<T>(solver, call, memory, gpu); },
        gpu.device);
  } else {
    hosts.lend(call.settings, [&](auto& solver) { run_on<T>(solver, call, memory); });
    Tally tally;
    for (const Status status : Arguments<T>(call, memory).statuses()) tally.add(status);
    tally.report(call.on_failure);
  }
}

}  // namespace

bool has_triangular_objective(const Call& call, const Memory& memory) {
  return call.single_precision ? python::is_triangular(Arguments<float>(call, memory).objective())
                               : python::is_triangular(Arguments<double>(call, memory).objective());
}

void run(const Call& call, const Memory& memory) {
  // Never destroyed: XLA's threads may outlive static objects. No device solver is ever dropped,
  // since a captured CUDA graph may refer to it.
  static auto& hosts = *new Shelf<Solver>(8);
  static auto& devices = *new Shelf<cuda::Solver>(SIZE_MAX);
  if (call.single_precision) {
    run_with<float>(call, memory, hosts, devices);
  } else {
    run_with<double>(call, memory, hosts, devices);
  }
}

}  // namespace pliant::layers
