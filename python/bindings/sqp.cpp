// The C++ side of pliant.sqp. Results leave as plain dictionaries, for Python to give types to.
#include "pliant/sqp.hpp"

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <string>

#include "python/bindings/gil.hpp"
#include "python/bindings/module.hpp"
#include "python/bindings/settings.hpp"
#include "python/bindings/sqp_stage.hpp"
#include "src/refuse.hpp"

namespace nb = nanobind;
using namespace nb::literals;

namespace pliant::python {
namespace {

std::vector<double> read_vector(nb::handle value, const std::string& name) {
  const Array array = read_array(value, name);
  if (array.ndim() != 1) refuse(name, " has ", array.ndim(), " axes; expected 1");
  std::vector<double> vector(array.size());
  for (Index i = 0; i < std::ssize(vector); ++i) vector[i] = array.data()[i * array.stride(0)];
  return vector;
}

sqp::Sequence read_sequence(nb::handle arrays, const std::string& name) {
  sqp::Sequence sequence;
  for (const nb::handle array : arrays) {
    sequence.push_back(read_vector(array, name + "[" + std::to_string(sequence.size()) + "]"));
  }
  return sequence;
}

sqp::Guess read_guess(nb::handle guess) {
  const nb::object multipliers = guess.attr("multipliers");
  const auto part = [&](const char* name) { return read_sequence(multipliers.attr(name), name); };
  return {read_sequence(guess.attr("xs"), "xs"),
          read_sequence(guess.attr("us"), "us"),
          {part("dynamics"), part("equalities"), part("inequalities"), part("controls")}};
}

sqp::Problem read_problem(nb::handle problem) {
  sqp::Problem read{read_vector(problem.attr("x0"), "x0"), {}};
  for (const nb::handle stage : problem.attr("stages")) read.stages.push_back(wrap_stage(stage));
  return read;
}

nb::list write(const sqp::Sequence& sequence) {
  nb::list arrays;
  for (const std::vector<double>& vector : sequence) arrays.append(copy_to_numpy(vector));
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
      .verbose = nb::cast<bool>(given.attr("verbose"))};
  if (!callback.is_none()) {
    settings.callback = [callback](Index problem, const sqp::Result& so_far) {
      callback(problem, write(so_far));
    };
  }
  return settings;
}

/// Models are Python code, so the GIL is let go only for the subproblems.
class SqpSolver final : public sqp::Solver {
 public:
  using sqp::Solver::Solver;

 protected:
  void solve_subproblems(const Problem<double>& subproblems, Result<double>& result,
                         const WarmStart<double>& start) override {
    without_gil([&] { sqp::Solver::solve_subproblems(subproblems, result, start); });
  }
};

nb::list solve(SqpSolver& solver, const nb::list& problem_list, const nb::list& guess_list,
               nb::handle given_settings, nb::handle callback) {
  std::vector<sqp::Problem> problems;
  std::vector<sqp::Guess> guesses;
  for (const nb::handle problem : problem_list) problems.push_back(read_problem(problem));
  for (const nb::handle guess : guess_list) guesses.push_back(read_guess(guess));
  const sqp::Settings settings = read_sqp_settings(given_settings, callback);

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
             new (self) SqpSolver(read_sqp_settings(settings), read_settings(qp_settings));
           })
      .def("solve", &solve, "problems"_a, "guesses"_a, "settings"_a, "callback"_a.none());

  module.def("sqp_shift", [](nb::handle guess, int stages) {
    const sqp::Guess shifted = read_guess(guess).shifted(stages);
    return nb::make_tuple(write(shifted.xs), write(shifted.us), write(shifted.multipliers));
  });
}

}  // namespace pliant::python
