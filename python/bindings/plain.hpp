// Views of *plain* inputs, which C++ reads in place: None, a number, or an ndarray of the call's
// precision with at most one batch axis. pliant._inputs makes others plain.
#pragma once

#include <array>
#include <optional>

#include "pliant/views.hpp"
#include "python/bindings/numpy.hpp"

namespace pliant::python {

/// An array's sizes and strides in entries, the batch axis first whether it has one or not.
template <class Entry>
struct Strided {
  const Entry* data;
  std::array<Index, 4> size{1, 1, 1, 1};
  std::array<Index, 4> stride{0, 1, 1, 1};
};

template <Scalar T>
VectorView<T> vector_of(const Strided<T>& array) {
  VectorView<T> view(array.data, array.size[1], array.size[0]);
  view.batch_stride = array.stride[0];
  view.stride = array.stride[1];
  return view;
}

template <Scalar T>
MatrixView<T> matrix_of(const Strided<T>& array) {
  MatrixView<T> view(array.data, array.size[1], array.size[2], array.size[0]);
  view.batch_stride = array.stride[0];
  view.row_stride = array.stride[1];
  view.col_stride = array.stride[2];
  return view;
}

/// Each `read` says whether its input is plain. The caller keeps the inputs alive.
class PlainReader {
 public:
  /// Whether any input had a batch axis.
  [[nodiscard]] bool batched() const { return batched_; }

  /// `rank` is that of one problem's item, at most 3.
  template <class Entry>
  std::optional<Strided<Entry>> strided(nanobind::handle input, int rank) {
    const numpy::Array* array = numpy::as_array_of<Entry>(input);
    if (array == nullptr || array->rank < rank || array->rank > rank + 1) return {};
    batched_ |= array->rank > rank;
    Strided<Entry> read{.data = static_cast<const Entry*>(array->data)};
    for (int from = 0, to = rank + 1 - array->rank; from < array->rank; ++from, ++to) {
      read.size[to] = array->sizes[from];
      read.stride[to] = array->byte_strides[from] / Index{sizeof(Entry)};
    }
    return read;
  }

  template <Scalar T>
  bool read(nanobind::handle input, VectorView<T>& view, int rank = 1) {
    if (input.is_none()) return true;
    if (const auto array = strided<T>(input, rank)) {
      view = vector_of(*array);
      return rank > 0 || batched_;
    }
    if (!PyFloat_Check(input.ptr()) && !PyLong_CheckExact(input.ptr())) return false;
    double number = 0;
    const bool fits = nanobind::try_cast(input, number);
    view = static_cast<T>(number);
    return fits;
  }

  template <Scalar T>
  bool read(nanobind::handle input, MatrixView<T>& view) {
    const auto array = strided<T>(input, 2);
    if (array) view = matrix_of(*array);
    return array || input.is_none();
  }

 private:
  bool batched_ = false;
};

}  // namespace pliant::python
