#include "python/bindings/numpy.hpp"

#include <algorithm>
#include <array>
#include <stdexcept>
#include <string_view>

namespace nb = nanobind;

namespace pliant::python::numpy {
namespace {

constexpr unsigned kLatestAbi = 0x02000000;
constexpr std::size_t kMostAxes = 64;

/// What is used of NumPy's table of functions.
struct Api {
  PyTypeObject* ndarray = nullptr;
  PyObject* (*dtype_from_number)(int) = nullptr;
  PyObject* (*new_from_dtype)(PyTypeObject* type, PyObject* stolen_dtype, int rank,
                              const Py_ssize_t* sizes, const Py_ssize_t* byte_strides, void* data,
                              int flags, PyObject* parent) = nullptr;
} api;

nb::object checked(PyObject* made) {
  if (made == nullptr) throw nb::python_error();
  return nb::steal(made);
}

}  // namespace

void load() {
  const nb::str version(nb::module_::import_("numpy").attr("__version__"));
  const bool is_first = std::string_view(version.c_str()).starts_with("1.");
  const nb::object capsule = nb::module_::import_(is_first ? "numpy.core._multiarray_umath"
                                                           : "numpy._core._multiarray_umath")
                                 .attr("_ARRAY_API");
  auto* const* table = static_cast<void**>(PyCapsule_GetPointer(capsule.ptr(), nullptr));
  if (table == nullptr) throw nb::python_error();
  if (reinterpret_cast<unsigned (*)()>(table[0])() > kLatestAbi) {
    throw nb::import_error("this NumPy has a later ABI than Pliant knows; install NumPy 2");
  }
  api = {.ndarray = static_cast<PyTypeObject*>(table[2]),
         .dtype_from_number = reinterpret_cast<decltype(Api::dtype_from_number)>(table[45]),
         .new_from_dtype = reinterpret_cast<decltype(Api::new_from_dtype)>(table[94])};
}

const Array* as_array(nb::handle object) {
  return Py_TYPE(object.ptr()) == api.ndarray ? reinterpret_cast<const Array*>(object.ptr())
                                              : nullptr;
}

nb::object empty(int type_number, Axes batch, std::initializer_list<Py_ssize_t> item) {
  const std::size_t rank = batch.size() + item.size();
  if (rank > kMostAxes) throw std::invalid_argument("the batch has too many axes for NumPy");
  std::array<Py_ssize_t, kMostAxes> sizes;
  std::ranges::copy(item, std::ranges::copy(batch, sizes.begin()).out);
  return checked(api.new_from_dtype(api.ndarray, api.dtype_from_number(type_number),
                                    static_cast<int>(rank), sizes.data(), nullptr, nullptr, 0,
                                    nullptr));
}

NewArrays::NewArrays(Py_ssize_t size) : tuple_(checked(PyTuple_New(size))) {}

}  // namespace pliant::python::numpy
