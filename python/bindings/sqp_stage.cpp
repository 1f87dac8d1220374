#include "python/bindings/sqp_stage.hpp"

#include <algorithm>
#include <cstring>
#include <string>
#include <string_view>
#include <utility>

#include "src/refuse.hpp"

namespace nb = nanobind;

namespace pliant::python {
namespace {

using sqp::Input;
using sqp::Output;

/// A view of an array of doubles, which is converted from whatever else Python gave.
class Doubles {
 public:
  /// name() is only called for a conversion's error.
  Doubles(nb::handle value, const auto& name) {
    if (PyObject_GetBuffer(value.ptr(), &view_, PyBUF_RECORDS_RO) == 0) {
      if (std::string_view(view_.format) == "d") return;
      PyBuffer_Release(&view_);
    }
    PyErr_Clear();
    const nb::object convert = nb::module_::import_("pliant._inputs").attr("real_array");
    const nb::object array = convert(name().c_str(), value).attr("astype")("float64");
    if (PyObject_GetBuffer(array.ptr(), &view_, PyBUF_RECORDS_RO) != 0) throw nb::python_error();
  }
  Doubles(const Doubles&) = delete;
  Doubles& operator=(const Doubles&) = delete;
  ~Doubles() { PyBuffer_Release(&view_); }

  [[nodiscard]] int axes() const { return view_.ndim; }
  [[nodiscard]] Index extent(int axis) const { return axis < axes() ? view_.shape[axis] : 1; }

  /// Gives entry(row, col).
  [[nodiscard]] auto entries() const {
    const Index row_stride = axes() > 0 ? view_.strides[0] : 0;
    const Index col_stride = axes() > 1 ? view_.strides[1] : 0;
    return [=, bytes = static_cast<const char*>(view_.buf)](Index i, Index j) {
      double entry = 0;
      std::memcpy(&entry, bytes + (i * row_stride) + (j * col_stride), sizeof entry);
      return entry;
    };
  }

 private:
  Py_buffer view_{};
};

/// Copies a number, vector or matrix that Python gave.
void copy_from(nb::handle value, Output& out) {
  if (PyFloat_Check(value.ptr())) {
    out = {PyFloat_AsDouble(value.ptr())};
    return;
  }
  const Doubles array(value, [&] { return out.label().text(); });
  if (array.axes() > 2) {
    throw sqp::WrongShape(out.label().text() + " has " + std::to_string(array.axes()) +
                          " axes; expected at most 2");
  }
  out.assign(array.extent(0), array.extent(1), array.entries());
}

/// Copies the attribute that has the output's name. False if it is None.
bool copy_attribute(nb::handle owner, Output& out) {
  const nb::object value = owner.attr(out.label().quantity);
  if (!value.is_none()) copy_from(value, out);
  return !value.is_none();
}

class PythonStage final : public sqp::Stage {
 public:
  PythonStage(nb::handle self, std::shared_ptr<const sqp::Stage> model)
      : self_(nb::borrow(self)), model_(std::move(model)) {
    if (model_) {
      sizes_ = model_->sizes();
      return;
    }
    sizes_ = {.nx = size("nx"), .nu = size("nu"), .nh = size("nh"), .ng = size("ng")};
    if (!self.attr("ndx").is_none()) sizes_.ndx = size("ndx");
  }

  [[nodiscard]] sqp::Sizes sizes() const override { return sizes_; }
  [[nodiscard]] const Stage& model() const override { return model_ ? *model_ : *this; }

  void limits(sqp::Limits& out) const override {
    for (Output* output : {&out.u_lb, &out.u_ub, &out.x_lb, &out.x_ub, &out.g_lb, &out.g_ub,
                           &out.dynamics_compliance, &out.eq_compliance, &out.ineq_compliance}) {
      const nb::object value = self_.attr(output->label().quantity);
      if (value.is_none()) continue;
      const bool is_number = !nb::hasattr(value, "__len__") ||
                             nb::getattr(value, "ndim", nb::none()).equal(nb::int_(0));
      if (double number = 0; is_number && nb::try_cast(value, number)) {
        output->fill(number);
      } else {
        copy_from(value, *output);
      }
    }
  }

  void evaluate(Input x, Input u, sqp::Values& out) const override {
    const Output::Label at = out.h.label();
    const nb::object values = call("evaluate", x, u);
    if (!nb::hasattr(values, "cost")) refuse_type(at, "evaluate", values, "Values");
    Output cost({at.stage, "cost", at.problem}, {&out.cost, 1});
    for (Output* output : {&cost, &out.next, &out.h, &out.g}) {
      if (copy_attribute(values, *output) || output->rows() == 0) continue;
      throw sqp::WrongShape(output->label().text() + " is missing; expected size " +
                            std::to_string(output->rows()));
    }
  }

  void differentiate(Input x, Input u, sqp::Derivatives& out) const override {
    const nb::object derivatives = call("differentiate", x, u);
    if (!nb::hasattr(derivatives, "lx")) {
      refuse_type(out.lx.label(), "differentiate", derivatives, "Derivatives");
    }
    for (Output* output : {&out.lx, &out.lu, &out.lxx, &out.lxu, &out.luu, &out.fx, &out.fu,
                           &out.hx, &out.hu, &out.gx, &out.gu}) {
      copy_attribute(derivatives, *output);
    }
  }

  void integrate(Input x, Input dx, Output& out) const override {
    if (!sizes_.ndx) return Stage::integrate(x, dx, out);
    copy_from(call("integrate", x, dx), out);
  }

  void difference(Input from, Input to, Output& out) const override {
    if (!sizes_.ndx) return Stage::difference(from, to, out);
    copy_from(call("difference", from, to), out);
  }

  void difference_jacobians(Input from, Input to, Output& d_from, Output& d_to) const override {
    const nb::object pair = call("difference_jacobians", from, to);
    if (pair.is_none()) return;
    if (nb::len_hint(pair) != 2) {
      throw sqp::WrongShape(d_from.label().text() +
                            " and d_to must be the two matrices that difference_jacobians returns");
    }
    copy_from(pair[0], d_from);
    copy_from(pair[1], d_to);
  }

 private:
  [[nodiscard]] Index size(const char* name) const {
    const nb::object value = nb::getattr(self_, name, nb::none());
    if (Index size = 0; nb::try_cast(value, size)) return size;
    refuse(nb::inst_name(self_).c_str(), ".", name, " is ", nb::repr(value).c_str(),
           "; expected an integer");
  }

  [[nodiscard]] nb::object call(const char* method, Input first, Input second) const {
    return self_.attr(method)(copy_to_numpy(first), copy_to_numpy(second));
  }

  static void refuse_type(Output::Label at, const char* method, nb::handle returned,
                          const char* type) {
    at.quantity = method;
    refuse(at.text(), " returned ", nb::inst_name(returned).c_str(), "; expected pliant.sqp.",
           type);
  }

  nb::object self_;
  std::shared_ptr<const sqp::Stage> model_;
  sqp::Sizes sizes_;
};

}  // namespace

std::vector<double> read_vector(nb::handle value, const char* name, Index index) {
  const auto full_name = [&] {
    return name + (index < 0 ? std::string() : "[" + std::to_string(index) + "]");
  };
  const Doubles array(value, full_name);
  if (array.axes() != 1) refuse(full_name(), " has ", array.axes(), " axes; expected 1");
  std::vector<double> vector(array.extent(0));
  for (Index i = 0; i < std::ssize(vector); ++i) vector[i] = array.entries()(i, 0);
  return vector;
}

// NumPy makes an array several times as fast as nanobind wraps one.
nb::object new_array(std::initializer_list<Index> shape, double*& entries) {
  static const nb::handle empty = nb::object(nb::module_::import_("numpy").attr("empty")).release();
  nb::list extents;
  for (const Index extent : shape) extents.append(extent);
  nb::object array = empty(extents);
  Py_buffer view;
  if (PyObject_GetBuffer(array.ptr(), &view, PyBUF_WRITABLE) != 0) throw nb::python_error();
  entries = static_cast<double*>(view.buf);
  PyBuffer_Release(&view);
  return array;
}

nb::object copy_to_numpy(std::span<const double> entries) {
  double* copy = nullptr;
  nb::object array = new_array({std::ssize(entries)}, copy);
  std::ranges::copy(entries, copy);
  return array;
}

std::shared_ptr<const sqp::Stage> wrap_stage(nb::handle stage,
                                             std::shared_ptr<const sqp::Stage> model) {
  return std::make_shared<PythonStage>(stage, std::move(model));
}

}  // namespace pliant::python
