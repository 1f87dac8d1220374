// pliant.Solver's C++ side. It reads *plain* inputs in place; pliant._inputs makes others plain.
#include "pliant/solver.hpp"

#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <array>
#include <cstdint>
#include <cstring>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include "pliant/explain.hpp"
#include "python/bindings/gil.hpp"
#include "python/bindings/module.hpp"
#include "python/bindings/settings.hpp"
#include "python/bindings/triangular.hpp"

namespace nb = nanobind;
using namespace nb::literals;

namespace pliant::python {
namespace {

/// Finding what is wrong with a problem takes a pass over it, and the sentence takes memory.
constexpr std::size_t kMaxCauses = 1000;

template <class T>
constexpr const char* kFormat = std::same_as<T, double>  ? "d"
                                : std::same_as<T, float> ? "f"
                                                         : "i";

/// The memory of NumPy arrays, held for one call. This is several times quicker than nb::ndarray,
/// which matters when thirty arrays cross for one small problem.
class Buffers {
 public:
  Buffers() = default;
  Buffers(const Buffers&) = delete;
  Buffers& operator=(const Buffers&) = delete;
  ~Buffers() {
    for (std::size_t i = 0; i < held_; ++i) PyBuffer_Release(&buffers_[i]);
  }

  /// Null, unless `array` holds aligned entries of type T in this machine's byte order.
  template <class T>
  const Py_buffer* hold(nb::handle array) {
    Py_buffer& buffer = buffers_.at(held_);
    if (PyObject_GetBuffer(array.ptr(), &buffer, PyBUF_RECORDS_RO) != 0) {
      PyErr_Clear();
      return nullptr;
    }
    ++held_;
    return std::strcmp(buffer.format, kFormat<T>) == 0 ? &buffer : nullptr;
  }

 private:
  std::array<Py_buffer, 36> buffers_;  // 18 inputs, 6 arrays of patterns, 12 outputs.
  std::size_t held_ = 0;
};

struct Types {
  nb::object compressed = nb::module_::import_("pliant._sparse").attr("Compressed");
  nb::object numpy = nb::module_::import_("numpy");
  nb::object ndarray = numpy.attr("ndarray");
  nb::object empty = numpy.attr("empty");
  nb::object float32 = numpy.attr("dtype")("float32");
  nb::object float64 = numpy.attr("dtype")("float64");
  nb::object int32 = numpy.attr("dtype")("int32");
};

/// One call in precision T. A plain input is None, a number, an ndarray of T with at most one batch
/// axis, or a sparse matrix as pliant._sparse.Compressed.
template <Scalar T>
class Call {
 public:
  Call(const Types& types, const nb::tuple& inputs) : types_(&types) {
    auto input = inputs.begin();
    const auto read_all = [&](auto&... views) { return (read(*input++, views) && ...); };
    Problem<T>& p = problem_;
    plain_ = read_all(p.Q, p.c, p.A, p.b, p.G, p.h, p.l, p.lb, p.ub) &&
             read(*input++, p.gamma, /*rank=*/0) &&
             read_all(p.eq_compliance, p.ineq_compliance, p.eq_cap, p.ineq_cap) &&
             read_all(start_.x, start_.y, start_.z, start_.z_box);
  }

  /// The fields of a pliant.Result. Without a `batch` shape, the inputs are as the caller gave
  /// them, and the answer is None unless they are plain and agree in shape.
  nb::object solve(Solver& solver, nb::handle batch) {
    if (!plain_) return nb::none();
    Shape shape;
    try {
      shape = shape_of(problem_, start_);
    } catch (const std::invalid_argument&) {
      if (batch.is_none()) return nb::none();
      throw;
    }
    if (is_triangular(problem_.Q)) nb::module_::import_("pliant._inputs").attr("warn_triangular")();

    const nb::tuple axes = !batch.is_none() ? nb::borrow<nb::tuple>(batch)
                           : batched_       ? nb::make_tuple(shape.count)
                                            : nb::tuple();
    const ResultView<T> result = allocate(axes, shape);
    without_gil([&] { solver.solve(problem_, result, start_); });
    nb::dict causes;
    for (Index k = 0; k < shape.count; ++k) {
      if (result.status[k] != Status::INVALID_INPUT || causes.size() == kMaxCauses) continue;
      causes[nb::int_(k)] = find_invalid_input(problem_, shape, k).c_str();
    }
    fields_.append(causes);
    return fields_;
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
  /// An array's sizes and strides in entries, the batch axis first whether it has one or not.
  struct Strided {
    const T* data;
    std::array<Index, 3> size{1, 1, 1};
    std::array<Index, 3> stride{0, 1, 1};
  };

  std::optional<Strided> strided(nb::handle input, int rank) {
    if (!input.type().is(types_->ndarray)) return {};
    const Py_buffer* buffer = buffers_.hold<T>(input);
    if (buffer == nullptr || buffer->ndim < rank || buffer->ndim > rank + 1) return {};
    batched_ |= buffer->ndim > rank;
    Strided array{.data = static_cast<const T*>(buffer->buf)};
    for (int from = 0, to = rank + 1 - buffer->ndim; from < buffer->ndim; ++from, ++to) {
      array.size[to] = buffer->shape[from];
      array.stride[to] = buffer->strides[from] / buffer->itemsize;
    }
    return array;
  }

  bool read(nb::handle input, VectorView<T>& view, int rank = 1) {
    if (input.is_none()) return true;
    if (PyFloat_Check(input.ptr()) || PyLong_CheckExact(input.ptr())) {
      double number = 0;
      const bool fits = nb::try_cast(input, number);
      view = static_cast<T>(number);
      return fits;
    }
    const std::optional<Strided> array = strided(input, rank);
    if (!array) return false;
    view = VectorView<T>(array->data, array->size[1], array->size[0]);
    view.batch_stride = array->stride[0];
    view.stride = array->stride[1];
    return rank > 0 || batched_;
  }

  bool read(nb::handle input, MatrixView<T>& view) {
    if (input.is_none()) return true;
    if (!input.type().is(types_->ndarray)) return read_sparse(input, view);
    const std::optional<Strided> array = strided(input, 2);
    if (!array) return false;
    view = MatrixView<T>(array->data, array->size[1], array->size[2], array->size[0]);
    view.batch_stride = array->stride[0];
    view.row_stride = array->stride[1];
    view.col_stride = array->stride[2];
    return true;
  }

  bool read_sparse(nb::handle input, MatrixView<T>& view) {
    if (!input.type().is(types_->compressed)) return false;
    const Py_buffer* starts = buffers_.hold<std::int32_t>(input[0]);
    const Py_buffer* indices = buffers_.hold<std::int32_t>(input[1]);
    const std::optional<Strided> values = strided(input[2], 1);
    if (starts == nullptr || indices == nullptr || !values) return false;
    const Index entries = values->size[1];
    if (entries != indices->len / indices->itemsize) return false;
    if (entries > 1 && values->size[0] > 0 && values->stride[1] != 1) return false;
    const Pattern pattern{.starts = static_cast<const std::int32_t*>(starts->buf),
                          .indices = static_cast<const std::int32_t*>(indices->buf),
                          .entries = entries,
                          .by_columns = nb::cast<bool>(input[5])};
    view = MatrixView<T>(pattern, values->data, nb::cast<Index>(input[3]),
                         nb::cast<Index>(input[4]), values->size[0]);
    view.batch_stride = values->stride[0];
    return true;
  }

  ResultView<T> allocate(const nb::tuple& batch, const Shape& shape) {
    const auto array = [&]<class Entry>(Entry /*type*/, nb::handle dtype, nb::handle axes) {
      const nb::object field = types_->empty(axes, dtype);
      fields_.append(field);
      return static_cast<Entry*>(buffers_.hold<Entry>(field)->buf);
    };
    const nb::handle dtype = std::same_as<T, double> ? types_->float64 : types_->float32;
    const auto reals = [&](nb::handle axes) { return array(T{}, dtype, axes); };
    const auto integers = [&] { return array(std::int32_t{}, types_->int32, batch); };
    const nb::object n = batch + nb::make_tuple(shape.n);
    const nb::object m = batch + nb::make_tuple(shape.m);
    const nb::object p = batch + nb::make_tuple(shape.p);
    return {.x = reals(n),
            .y = reals(m),
            .z = reals(p),
            .z_box = reals(n),
            .eq_violation = reals(m),
            .ineq_violation = reals(p),
            .status = reinterpret_cast<Status*>(integers()),
            .iterations = integers(),
            .objective = reals(batch),
            .primal_residual = reals(batch),
            .dual_residual = reals(batch),
            .duality_gap = reals(batch)};
  }

  const Types* types_;
  Buffers buffers_;
  Problem<T> problem_;
  WarmStart<T> start_;
  bool plain_ = false;
  bool batched_ = false;
  nb::list fields_;
};

class HostSolver {
 public:
  explicit HostSolver(nb::handle settings) : solver_(read_settings(settings)) {}

  nb::object solve(const nb::tuple& inputs, nb::handle batch, bool single_precision) {
    if (inputs.size() != 18) throw std::invalid_argument("expected 18 inputs");
    return single_precision ? Call<float>(types_, inputs).solve(solver_, batch)
                            : Call<double>(types_, inputs).solve(solver_, batch);
  }

 private:
  Types types_;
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
    if (inputs.size() != 18) throw std::invalid_argument("expected 18 inputs");
    const Types types;
    return single_precision ? Call<float>(types, inputs).name_rows(index, read_settings(settings))
                            : Call<double>(types, inputs).name_rows(index, read_settings(settings));
  });
  nb::class_<HostSolver>(module, "Solver")
      .def(nb::init<nb::handle>(), "settings"_a)
      .def("solve", &HostSolver::solve, "inputs"_a, "batch"_a.none(), "single_precision"_a);
}

}  // namespace pliant::python
