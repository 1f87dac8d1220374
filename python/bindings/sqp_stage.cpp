#include "python/bindings/sqp_stage.hpp"

#include <nanobind/ndarray.h>

#include <algorithm>
#include <cstring>
#include <string_view>
#include <utility>

#include "src/refuse.hpp"

namespace nb = nanobind;

namespace pliant::python {
namespace {

using sqp::Input;
using sqp::Output;

/// Copies an array of doubles that has at most two axes. False if the value is anything else.
bool copy_doubles(nb::handle value, Output& out) {
  Py_buffer view;
  if (PyObject_GetBuffer(value.ptr(), &view, PyBUF_RECORDS_RO) != 0) {
    PyErr_Clear();
    return false;
  }
  const std::unique_ptr<Py_buffer, decltype(&PyBuffer_Release)> held(&view, PyBuffer_Release);
  if (std::string_view(view.format) != "d" || view.ndim > 2) return false;
  const auto extent = [&](int axis) { return axis < view.ndim ? view.shape[axis] : 1; };
  const Index row_stride = view.ndim > 0 ? view.strides[0] : 0;
  const Index col_stride = view.ndim > 1 ? view.strides[1] : 0;
  const char* bytes = static_cast<const char*>(view.buf);
  out.assign(extent(0), extent(1), [=](Index i, Index j) {
    double entry = 0;
    std::memcpy(&entry, bytes + (i * row_stride) + (j * col_stride), sizeof entry);
    return entry;
  });
  return true;
}

nb::object converted(nb::handle value, const std::string& name) {
  const nb::object convert = nb::module_::import_("pliant._inputs").attr("real_array");
  return convert(name.c_str(), value).attr("astype")("float64");
}

/// Copies a number, vector or matrix that Python gave.
void copy_from(nb::handle value, Output& out) {
  if (PyFloat_Check(value.ptr())) {
    out = {PyFloat_AsDouble(value.ptr())};
  } else if (!copy_doubles(value, out) &&
             !copy_doubles(converted(value, out.label().text()), out)) {
    throw sqp::WrongShape(out.label().text() + " has more than 2 axes");
  }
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

Array read_array(nb::handle value, const std::string& name) {
  if (Array array; nb::try_cast(value, array, /*convert=*/false)) return array;
  return nb::cast<Array>(converted(value, name));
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
