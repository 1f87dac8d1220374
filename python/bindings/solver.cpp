// pliant.Solver's C++ side, for plain inputs.
#include "pliant/solver.hpp"

#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <array>
#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include "pliant/explain.hpp"
#include "python/bindings/gil.hpp"
#include "python/bindings/module.hpp"
#include "python/bindings/plain.hpp"
#include "python/bindings/plain_sparse.hpp"
#include "python/bindings/settings.hpp"
#include "python/bindings/triangular.hpp"

namespace nb = nanobind;
using namespace nb::literals;

namespace pliant::python {
namespace {

/// Finding what is wrong with a problem takes a pass over it, and the sentence takes memory.
constexpr std::size_t kMaxCauses = 1000;

constexpr std::size_t kInputs = 18;

using Batch = std::optional<std::vector<Py_ssize_t>>;

/// One call in precision T, with the inputs in the order of pliant._shapes.NAMES.
template <Scalar T>
class Call {
 public:
  explicit Call(const nb::tuple& inputs) {
    if (inputs.size() != kInputs) throw std::invalid_argument("expected 18 inputs");
    auto input = inputs.begin();
    auto sparse = sparse_.begin();
    const auto matrix = [&](MatrixView<T>& view) {
      const nb::handle given = *input++;
      return reader_.read(given, view) || (sparse++)->read(given, view, reader_);
    };
    const auto vectors = [&](auto&... views) { return (reader_.read(*input++, views) && ...); };
    Problem<T>& p = problem_;
    plain_ = matrix(p.Q) && vectors(p.c) && matrix(p.A) && vectors(p.b) && matrix(p.G) &&
             vectors(p.h, p.l, p.lb, p.ub) && reader_.read(*input++, p.gamma, /*rank=*/0) &&
             vectors(p.eq_compliance, p.ineq_compliance, p.eq_cap, p.ineq_cap) &&
             vectors(start_.x, start_.y, start_.z, start_.z_box);
  }

  /// The fields of a pliant.Result. Without a `batch` shape, the inputs are as the caller gave
  /// them, and the answer is None unless they are plain and agree in shape.
  nb::object solve(Solver& solver, const Batch& batch) {
    if (!plain_) return nb::none();
    Shape shape;
    try {
      shape = shape_of(problem_, start_);
    } catch (const std::invalid_argument&) {
      if (!batch) return nb::none();
      throw;
    }
    if (is_triangular(problem_.Q)) nb::module_::import_("pliant._inputs").attr("warn_triangular")();

    const Py_ssize_t count = shape.count;
    const numpy::Axes axes = batch ? *batch : numpy::Axes(&count, reader_.batched() ? 1 : 0);
    numpy::NewArrays fields(13);
    const ResultView<T> result = allocate(fields, axes, shape);
    without_gil([&] { solver.solve(problem_, result, start_); });
    fields.add(causes(result, shape));
    return fields.release();
  }

  /// The inputs' start is the answer.
  [[nodiscard]] std::string name_rows(Index index, const Settings& settings) const {
    if (!plain_) throw std::invalid_argument("expected plain inputs");
    const Shape shape = shape_of(problem_, start_);
    std::vector<T> x(shape.n);
    for (Index j = 0; j < shape.n && index < shape.count; ++j) {
      x[j] = start_.x(start_.x.count == 1 ? 0 : index, j);
    }
    return name_simplified_rows<T>(problem_, shape, index, x, settings);
  }

 private:
  static ResultView<T> allocate(numpy::NewArrays& fields, numpy::Axes batch, const Shape& shape) {
    return {.x = fields.add_empty<T>(batch, {shape.n}),
            .y = fields.add_empty<T>(batch, {shape.m}),
            .z = fields.add_empty<T>(batch, {shape.p}),
            .z_box = fields.add_empty<T>(batch, {shape.n}),
            .eq_violation = fields.add_empty<T>(batch, {shape.m}),
            .ineq_violation = fields.add_empty<T>(batch, {shape.p}),
            .status = reinterpret_cast<Status*>(fields.add_empty<std::int32_t>(batch)),
            .iterations = fields.add_empty<std::int32_t>(batch),
            .objective = fields.add_empty<T>(batch),
            .primal_residual = fields.add_empty<T>(batch),
            .dual_residual = fields.add_empty<T>(batch),
            .duality_gap = fields.add_empty<T>(batch)};
  }

  /// What is wrong with each problem that is INVALID_INPUT, by its index.
  [[nodiscard]] nb::dict causes(const ResultView<T>& result, const Shape& shape) const {
    nb::dict found;
    for (Index k = 0; k < shape.count; ++k) {
      if (result.status[k] != Status::INVALID_INPUT || found.size() == kMaxCauses) continue;
      found[nb::int_(k)] = find_invalid_input(problem_, shape, k).c_str();
    }
    return found;
  }

  PlainReader reader_;
  std::array<SparseReader, 3> sparse_;
  Problem<T> problem_;
  WarmStart<T> start_;
  bool plain_ = false;
};

class HostSolver {
 public:
  explicit HostSolver(nb::handle settings) : solver_(read_settings(settings)) {}

  /// c decides the precision: in any other, the inputs are not plain.
  nb::object solve_as_given(const nb::tuple& inputs) {
    const bool single_precision = inputs.size() > 1 && numpy::as_array_of<float>(inputs[1]);
    return solve(inputs, std::nullopt, single_precision);
  }

  nb::object solve(const nb::tuple& inputs, const Batch& batch, bool single_precision) {
    return single_precision ? Call<float>(inputs).solve(solver_, batch)
                            : Call<double>(inputs).solve(solver_, batch);
  }

 private:
  Solver solver_;
};

}  // namespace

void bind_solver(nb::module_& module) {
  module.attr("DEFAULT_MAX_ITERATIONS") = Settings{}.max_iterations;
  module.attr("MAX_PROBLEMS") = kMaxProblems;
  module.attr("MAX_DIMENSION") = kMaxDimension;
  module.attr("MAX_ENTRIES") = kMaxEntries;
  module.def("describe", [](int status) { return describe(static_cast<Status>(status)); });
  module.def("name_violated_rows", [](const std::vector<double>& violations, Index m) {
    return name_violated_rows(violations, m);
  });
  module.def("name_simplified_rows", [](const nb::tuple& inputs, bool single_precision,
                                        std::uint32_t index, nb::handle settings) {
    return single_precision ? Call<float>(inputs).name_rows(index, read_settings(settings))
                            : Call<double>(inputs).name_rows(index, read_settings(settings));
  });
  nb::class_<HostSolver>(module, "Solver")
      .def(nb::init<nb::handle>(), "settings"_a)
      .def("solve_as_given", &HostSolver::solve_as_given)
      .def("solve", &HostSolver::solve);
}

}  // namespace pliant::python
