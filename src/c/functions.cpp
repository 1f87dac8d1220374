// The functions of the C API.
#include <algorithm>
#include <array>
#include <cstdio>
#include <mutex>
#include <new>
#include <string>
#include <tuple>
#include <vector>

#include "pliant/pliant.h"
#include "pliant/pliant.hpp"
#include "src/c/arguments.hpp"
#include "src/refuse.hpp"

struct pliant_solver {
  explicit pliant_solver(const pliant::Settings& settings) : solver(settings) {}

  pliant::Solver solver;
  /// Room for the outputs that the caller leaves out, since C++ writes them all.
  std::tuple<pliant::Result<float>, pliant::Result<double>> spare;
  std::mutex mutex;
};

namespace pliant::c {
namespace {

/// Of fixed size, so that a lack of memory can be reported too.
thread_local std::array<char, 512> last_error{};

pliant_error fail(pliant_error error, const char* message) {
  std::snprintf(last_error.data(), last_error.size(), "%s", message);
  return error;
}

template <class Action>
pliant_error guarded(Action action) noexcept {
  try {
    action();
    return PLIANT_OK;
  } catch (const std::invalid_argument& error) {
    return fail(PLIANT_ERROR_ARGUMENT, error.what());
  } catch (const std::bad_alloc&) {
    return fail(PLIANT_ERROR_MEMORY, "there is not enough memory");
  } catch (const Interrupted&) {
    return fail(PLIANT_ERROR_INTERRUPTED, "the checkpoint ended the solve");
  } catch (const std::exception& error) {
    return fail(PLIANT_ERROR_RUNTIME, error.what());
  } catch (...) {
    return fail(PLIANT_ERROR_RUNTIME, "an exception of unknown type was thrown");
  }
}

template <class Entry>
Entry* given_or(void* given, std::vector<Entry>& spare, Index size) {
  if (given != nullptr) return static_cast<Entry*>(given);
  spare.resize(size);
  return spare.data();
}

template <Scalar T>
void solve(pliant_solver& own, const pliant_problem& given, const pliant_warm_start* warm_start,
           const pliant_result& out) {
  const Problem<T> problem = problem_of<T>(given);
  const WarmStart<T> start = warm_start_of<T>(warm_start, given);
  const auto [count, n, m, p] = shape_of(problem, start);

  const std::scoped_lock lock(own.mutex);
  auto& spare = std::get<Result<T>>(own.spare);
  const ResultView<T> result{
      .x = static_cast<T*>(out.x),
      .y = given_or(out.y, spare.y, count * m),
      .z = given_or(out.z, spare.z, count * p),
      .z_box = given_or(out.z_box, spare.z_box, count * n),
      .eq_violation = given_or(out.eq_violation, spare.eq_violation, count * m),
      .ineq_violation = given_or(out.ineq_violation, spare.ineq_violation, count * p),
      .status = reinterpret_cast<Status*>(out.status),
      .iterations = given_or(out.iterations, spare.iterations, count),
      .objective = given_or(out.objective, spare.objective, count),
      .primal_residual = given_or(out.primal_residual, spare.primal_residual, count),
      .dual_residual = given_or(out.dual_residual, spare.dual_residual, count),
      .duality_gap = given_or(out.duality_gap, spare.duality_gap, count)};
  own.solver.solve(problem, result, start);
}

template <Scalar T>
std::string explain_one(const Settings& settings, const pliant_problem& given,
                        const pliant_result& out, Index index) {
  if (index < 0 || index >= given.count) {
    refuse("index is ", index, "; the batch has ", given.count, " problems");
  }
  // A batch of that problem alone, so that nothing else is copied.
  Problem<T> one = problem_of<T>(given);
  const auto narrow = [&](auto&... views) {
    ((views.data += views.data ? index * views.batch_stride : 0, views.count = 1), ...);
  };
  narrow(one.Q, one.c, one.A, one.b, one.G, one.h, one.l, one.lb, one.ub, one.gamma,
         one.eq_compliance, one.ineq_compliance, one.eq_cap, one.ineq_cap);

  Result<T> result;
  result.resize(shape_of(one));
  const auto copy = [&](const char* name, const void* from, std::vector<T>& to) {
    if (to.empty()) return;
    if (from == nullptr) refuse("the result's ", name, " is null, and an explanation needs it");
    std::copy_n(static_cast<const T*>(from) + index * to.size(), to.size(), to.begin());
  };
  copy("x", out.x, result.x);
  copy("eq_violation", out.eq_violation, result.eq_violation);
  copy("ineq_violation", out.ineq_violation, result.ineq_violation);
  result.status[0] = static_cast<Status>(out.status[index]);
  return explain(one, result, 0, settings);
}

}  // namespace
}  // namespace pliant::c

using namespace pliant;
using namespace pliant::c;

pliant_error pliant_solver_create(const pliant_settings* settings, pliant_solver** solver) {
  return guarded([&] {
    if (solver == nullptr) refuse("solver is null; expected the address of a pointer");
    *solver = nullptr;
    *solver = new pliant_solver(settings_of(settings));
  });
}

void pliant_solver_destroy(pliant_solver* solver) { delete solver; }

pliant_error pliant_solve(pliant_solver* solver, const pliant_problem* problem,
                          const pliant_warm_start* warm_start, const pliant_result* result) {
  return guarded([&] {
    if (solver == nullptr) refuse("solver is null");
    const pliant_problem known = checked(problem);
    const auto run = known.precision == PLIANT_FLOAT ? c::solve<float> : c::solve<double>;
    run(*solver, known, warm_start, checked(result));
  });
}

pliant_error pliant_explain(const pliant_solver* solver, const pliant_problem* problem,
                            const pliant_result* result, int64_t index, const char** text) {
  return guarded([&] {
    if (text == nullptr) refuse("text is null; expected the address of a pointer");
    *text = "";
    if (solver == nullptr) refuse("solver is null");
    const pliant_problem known = checked(problem);
    const auto run = known.precision == PLIANT_FLOAT ? explain_one<float> : explain_one<double>;
    thread_local std::string explanation;
    explanation = run(solver->solver.settings(), known, checked(result), index);
    *text = explanation.c_str();
  });
}

const char* pliant_last_error() { return last_error.data(); }

const char* pliant_status_name(int32_t status) { return name_of(static_cast<Status>(status)); }

const char* pliant_version() { return PLIANT_VERSION; }
