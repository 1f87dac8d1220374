// The C++ side of pliant.sqp. Results leave as plain dictionaries, for Python to give types to.
#include "pliant/sqp.hpp"

#include <nanobind/nanobind.h>

#include <algorithm>
#include <map>
#include <utility>

#include "python/bindings/gil.hpp"
#include "python/bindings/module.hpp"
#include "python/bindings/settings.hpp"
#include "python/bindings/sqp_batch_model.hpp"
#include "python/bindings/sqp_stage.hpp"

namespace nb = nanobind;
using namespace nb::literals;

namespace pliant::python {
namespace {

sqp::Sequence read_sequence(nb::handle arrays, const char* name) {
  sqp::Sequence sequence;
  for (const nb::handle array : arrays) {
    sequence.push_back(read_vector(array, name, std::ssize(sequence)));
  }
  return sequence;
}

sqp::Guess read_guess(nb::handle guess) {
  const nb::object multipliers = guess.attr("multipliers");
  const auto part = [&](const char* name) { return read_sequence(multipliers.attr(name), name); };
  return {read_sequence(guess.attr("xs"), "xs"),
          read_sequence(guess.attr("us"), "us"),
          {part("dynamics"), part("equalities"), part("inequalities"), part("controls")},
          read_sequence(guess.attr("state_multipliers"), "state_multipliers")};
}

/// Gives each Python object one C++ face, so that the solver sees which nodes share a model.
class ProblemReader {
 public:
  sqp::Problem read(nb::handle problem, nb::handle evaluators) {
    sqp::Problem read{read_vector(problem.attr("x0"), "x0"), {}};
    for (const nb::handle stage : problem.attr("stages")) {
      const nb::object evaluator = evaluators[read.stages.size()];
      Face& model = models_[evaluator.ptr()];
      if (!model && !evaluator.is_none()) model = wrap_evaluator(evaluator);
      Face& face = stages_[{stage.ptr(), evaluator.ptr()}];
      if (!face) face = wrap_stage(stage, model);
      read.stages.push_back(face);
    }
    return read;
  }

 private:
  using Face = std::shared_ptr<const sqp::Stage>;
  std::map<PyObject*, Face> models_;
  std::map<std::pair<PyObject*, PyObject*>, Face> stages_;
};

/// One array for each stage: a vector, or a matrix with as many columns as that stage's vector in
/// `columns` has entries. Neighbours of one shape are views of one array, which is much quicker.
nb::list write(const sqp::Sequence& sequence, const sqp::Sequence* columns = nullptr) {
  const auto shape_of = [&](Index k) {
    const Index cols = columns != nullptr ? std::ssize((*columns)[k]) : 1;
    return std::pair(std::ssize(sequence[k]) / cols, cols);
  };
  nb::list arrays;
  for (Index first = 0, end = 0; first < std::ssize(sequence); first = end) {
    while (end < std::ssize(sequence) && shape_of(end) == shape_of(first)) ++end;
    const auto [rows, cols] = shape_of(first);
    double* entry = nullptr;
    const nb::object stack = columns != nullptr ? new_array({end - first, rows, cols}, entry)
                                                : new_array({end - first, rows}, entry);
    for (Index k = first; k < end; ++k) entry = std::ranges::copy(sequence[k], entry).out;
    arrays.extend(stack);
  }
  return arrays;
}

nb::tuple write(const sqp::Multipliers& of) {
  return nb::make_tuple(write(of.dynamics), write(of.equalities), write(of.inequalities),
                        write(of.controls));
}

nb::tuple write(const sqp::ByCategory& of) {
  return nb::make_tuple(of.dynamics, of.path_equalities, of.path_inequalities, of.terminal);
}

nb::dict write(const sqp::Iteration& iteration) {
  nb::dict fields;
  fields["cost"] = iteration.cost;
  fields["merit"] = iteration.merit;
  fields["violation"] = write(iteration.violation);
  fields["decrement"] = iteration.decrement;
  fields["step_length"] = iteration.step_length;
  fields["gamma"] = iteration.gamma;
  fields["hard_weight"] = iteration.hard_weight;
  fields["regularization"] = iteration.regularization;
  fields["qp_status"] = static_cast<int>(iteration.qp_status);
  fields["qp_iterations"] = iteration.qp_iterations;
  return fields;
}

nb::dict write(const sqp::Result& result) {
  nb::list history;
  for (const sqp::Iteration& iteration : result.history) history.append(write(iteration));
  nb::dict fields;
  fields["status"] = static_cast<int>(result.status);
  fields["iterations"] = result.iterations;
  fields["cost"] = result.cost;
  fields["xs"] = write(result.xs);
  fields["us"] = write(result.us);
  fields["multipliers"] = write(result.multipliers);
  fields["violation"] = write(result.violation);
  fields["dynamics_violation"] = write(result.dynamics_violation);
  fields["eq_violation"] = write(result.eq_violation);
  fields["ineq_violation"] = write(result.ineq_violation);
  fields["history"] = history;
  fields["state_multipliers"] = write(result.state_multipliers);
  fields["gains"] = write(result.gains, &result.state_multipliers);
  fields["feedforward"] = write(result.feedforward);
  fields["value_hessians"] = write(result.value_hessians, &result.state_multipliers);
  fields["message"] = result.message.c_str();
  return fields;
}

sqp::Settings read_sqp_settings(nb::handle given, nb::handle callback = nb::none()) {
  const auto number = [&](const char* name) { return nb::cast<double>(given.attr(name)); };
  const nb::object compliance = given.attr("compliance");
  sqp::Settings settings{
      .compliance = {nb::cast<double>(compliance[0]), nb::cast<double>(compliance[1]),
                     nb::cast<double>(compliance[2]), nb::cast<double>(compliance[3])},
      .initial_gamma = number("initial_gamma"),
      .min_gamma = number("min_gamma"),
      .inner_relaxation = nb::cast<bool>(given.attr("inner_relaxation")),
      .eps_abs = number("eps_abs"),
      .eps_rel = number("eps_rel"),
      .eps_feasibility = number("eps_feasibility"),
      .max_iterations = nb::cast<int>(given.attr("max_iterations")),
      .initial_regularization = number("initial_regularization"),
      .verbose = nb::cast<bool>(given.attr("verbose")),
      .restarts = nb::cast<bool>(given.attr("restarts")),
      .exact_gains = nb::cast<bool>(given.attr("exact_gains"))};
  if (!callback.is_none()) {
    settings.callback = [callback](Index problem, const sqp::Result& so_far) {
      callback(problem, write(so_far));
    };
  }
  return settings;
}

/// Marks whether this thread has let go of the GIL, which the stable ABI cannot ask.
class GilMark {
 public:
  explicit GilMark(bool now_released) : before_(std::exchange(released, now_released)) {}
  GilMark(const GilMark&) = delete;
  GilMark& operator=(const GilMark&) = delete;
  ~GilMark() { released = before_; }

  static inline thread_local bool released = false;

 private:
  bool before_;
};

/// The checkpoint is also called between the subproblems, where the GIL is held.
Settings read_qp_settings(nb::handle given) {
  Settings settings = read_settings(given);
  settings.checkpoint = [] {
    if (GilMark::released) return check_signals();
    if (PyErr_CheckSignals() != 0) throw nb::python_error();
  };
  return settings;
}

/// Models are Python code, so the GIL is let go only for the subproblems.
class SqpSolver final : public sqp::Solver {
 public:
  using sqp::Solver::Solver;

 protected:
  void solve_subproblems(const Problem<double>& subproblems, Result<double>& result,
                         const WarmStart<double>& start) override {
    const GilMark mark(true);
    without_gil([&] { sqp::Solver::solve_subproblems(subproblems, result, start); });
  }
};

nb::list solve(SqpSolver& solver, const nb::list& problem_list, const nb::list& evaluators,
               const nb::list& guess_list, nb::handle given_settings, nb::handle callback) {
  std::vector<sqp::Problem> problems;
  std::vector<sqp::Guess> guesses;
  ProblemReader reader;
  for (const nb::handle problem : problem_list) {
    problems.push_back(reader.read(problem, evaluators[problems.size()]));
  }
  for (const nb::handle guess : guess_list) guesses.push_back(read_guess(guess));
  const sqp::Settings settings = read_sqp_settings(given_settings, callback);

  const GilMark mark(false);  // A signal's handler may solve in the midst of another solve.
  const std::vector<sqp::Result> results = solver.solve(problems, guesses, settings);
  nb::list written;
  for (const sqp::Result& result : results) written.append(write(result));
  return written;
}

}  // namespace

void bind_sqp(nb::module_& module) {
  nb::class_<SqpSolver>(module, "SqpSolver")
      .def("__init__",
           [](SqpSolver* self, nb::handle settings, nb::handle qp_settings) {
             new (self) SqpSolver(read_sqp_settings(settings), read_qp_settings(qp_settings));
           })
      .def("solve", &solve, "problems"_a, "evaluators"_a, "guesses"_a, "settings"_a,
           "callback"_a.none());

  module.def("sqp_shift", [](nb::handle guess, int stages) {
    const sqp::Guess shifted = read_guess(guess).shifted(stages);
    return nb::make_tuple(write(shifted.xs), write(shifted.us), write(shifted.multipliers),
                          write(shifted.state_multipliers));
  });
}

}  // namespace pliant::python
