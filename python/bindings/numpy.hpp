// NumPy's arrays, read and made through its C ABI. Thirty of them cross for one small problem, and
// through the buffer protocol or nb::ndarray they take longer than the solve. The few declarations
// here are the same in NumPy 1 and 2, so a build needs neither's headers.
#pragma once

#include <nanobind/nanobind.h>

#include <concepts>
#include <cstdint>
#include <initializer_list>
#include <span>
#include <utility>

namespace pliant::python::numpy {

/// NumPy's number for a type of entry.
template <class Entry>
constexpr int kTypeNumber = std::same_as<Entry, bool>           ? 0
                            : std::same_as<Entry, std::int32_t> ? 5
                            : std::same_as<Entry, long>         ? 7
                            : std::same_as<Entry, float>        ? 11
                            : std::same_as<Entry, double>       ? 12
                                                                : -1;

/// How PyArray_Descr begins.
struct Dtype {
  PyObject object;
  PyTypeObject* scalar_type;
  char kind, letter, byte_order, flags;
  int number;
};

/// How PyArrayObject begins.
struct Array {
  PyObject object;
  void* data;
  int rank;
  const Py_ssize_t* sizes;
  const Py_ssize_t* byte_strides;
  PyObject* base;
  const Dtype* dtype;
  int flags;

  /// Whether the entries are of this type, aligned, and in this machine's byte order.
  template <class Entry>
  [[nodiscard]] bool holds() const {
    constexpr int kAligned = 0x100;
    return dtype->number == kTypeNumber<Entry> && (flags & kAligned) != 0 &&
           (dtype->byte_order == '=' || dtype->byte_order == '|');
  }

  [[nodiscard]] bool is_contiguous() const { return (flags & 1) != 0; }
};

/// Finds NumPy's functions. It must be called before anything below.
void load();

/// Null unless `object` is an ndarray. A subclass may mean something else by its entries.
const Array* as_array(nanobind::handle object);

/// The same, and null unless it holds entries of this type.
template <class Entry>
const Array* as_array_of(nanobind::handle object) {
  const Array* array = as_array(object);
  return array != nullptr && array->holds<Entry>() ? array : nullptr;
}

/// The batch axes of new arrays.
using Axes = std::span<const Py_ssize_t>;

/// np.empty(batch + item).
nanobind::object empty(int type_number, Axes batch, std::initializer_list<Py_ssize_t> item);

/// A tuple of new arrays, filled from its start.
class NewArrays {
 public:
  explicit NewArrays(Py_ssize_t size);

  /// Adds np.empty(batch + item), and returns its entries.
  template <class Entry>
  Entry* add_empty(Axes batch, std::initializer_list<Py_ssize_t> item = {}) {
    nanobind::object array = empty(kTypeNumber<Entry>, batch, item);
    auto* entries = static_cast<Entry*>(reinterpret_cast<const Array*>(array.ptr())->data);
    add(std::move(array));
    return entries;
  }

  void add(nanobind::object item) { PyTuple_SetItem(tuple_.ptr(), size_++, item.release().ptr()); }

  /// Once it is full.
  nanobind::object release() { return std::move(tuple_); }

 private:
  nanobind::object tuple_;
  Py_ssize_t size_ = 0;
};

}  // namespace pliant::python::numpy
