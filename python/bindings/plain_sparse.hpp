// Views of plain sparse inputs: a SciPy matrix in CSR or CSC form, a SparseBatch, or what
// pliant._sparse.compress makes of any other. Their values are plain as in plain.hpp.
#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "python/bindings/plain.hpp"

namespace pliant::python {

/// What is looked up once, and not in each call.
struct SparseNames {
  /// Never destroyed, since Python ends first. The GIL guards it: an import may release the GIL,
  /// and would deadlock under the lock of a static's initialiser.
  static const SparseNames& get() {
    static const SparseNames* names = nullptr;
    if (names == nullptr) names = new SparseNames;
    return *names;
  }

  static nanobind::object interned(const char* name) {
    return nanobind::module_::import_("sys").attr("intern")(name);
  }

  nanobind::object module = nanobind::module_::import_("pliant._sparse");
  nanobind::object compressed = module.attr("Compressed");
  nanobind::object batch = module.attr("SparseBatch");
  nanobind::object is_by_columns = module.attr("is_by_columns");
  nanobind::object data = interned("data");
  nanobind::object indices = interned("indices");
  nanobind::object indptr = interned("indptr");
  nanobind::object pattern = interned("pattern");
  nanobind::object shape = interned("shape");
  nanobind::object values = interned("values");
};

/// Reads one matrix, and keeps its arrays alive: another thread may replace them during the solve.
class SparseReader {
 public:
  template <Scalar T>
  bool read(nanobind::handle input, MatrixView<T>& view, PlainReader& reader) {
    if (!take_apart(input, SparseNames::get())) return false;
    const auto starts = narrowed(starts_, narrow_starts_);
    const auto indices = narrowed(indices_, narrow_indices_);
    const auto values = reader.strided<T>(values_, 1);
    if (!starts || !indices || !values) return false;
    const Index count = values->size[0];
    const Index entries = values->size[1];
    if (std::ssize(*starts) - 1 != (by_columns_ ? cols_ : rows_) || starts->empty()) return false;
    if (std::ssize(*indices) != entries) return false;
    if (entries > 1 && count > 0 && values->stride[1] != 1) return false;
    const Pattern pattern{starts->data(), indices->data(), entries, by_columns_};
    view = MatrixView<T>(pattern, values->data, rows_, cols_, count);
    view.batch_stride = values->stride[0];
    return true;
  }

 private:
  bool take_apart(nanobind::handle input, const SparseNames& names) {
    if (input.type().is(names.batch)) {
      if (!take_scipy_apart(input.attr(names.pattern), names) || by_columns_) return false;
      values_ = input.attr(names.values);
      return true;
    }
    if (!input.type().is(names.compressed)) return take_scipy_apart(input, names);
    starts_ = input[0];
    indices_ = input[1];
    values_ = input[2];
    rows_ = nanobind::cast<Index>(input[3]);
    cols_ = nanobind::cast<Index>(input[4]);
    by_columns_ = nanobind::cast<bool>(input[5]);
    return true;
  }

  bool take_scipy_apart(nanobind::handle matrix, const SparseNames& names) {
    if (!nanobind::try_cast(names.is_by_columns(matrix.type()), by_columns_)) return false;
    const nanobind::tuple shape(matrix.attr(names.shape));
    if (shape.size() != 2) return false;
    rows_ = nanobind::cast<Index>(shape[0]);
    cols_ = nanobind::cast<Index>(shape[1]);
    starts_ = matrix.attr(names.indptr);
    indices_ = matrix.attr(names.indices);
    values_ = matrix.attr(names.data);
    const numpy::Array* indices = as_list(indices_);
    const numpy::Array* values = as_list(values_);
    return indices != nullptr && values != nullptr && indices->sizes[0] == values->sizes[0];
  }

  static const numpy::Array* as_list(nanobind::handle object) {
    const numpy::Array* array = numpy::as_array(object);
    return array != nullptr && array->rank == 1 ? array : nullptr;
  }

  /// SciPy's arrays keep 64-bit indices if they were given some; those are copied.
  static std::optional<std::span<const std::int32_t>> narrowed(nanobind::handle object,
                                                               std::vector<std::int32_t>& copy) {
    const numpy::Array* array = as_list(object);
    if (array == nullptr || !array->is_contiguous()) return {};
    const auto size = static_cast<std::size_t>(array->sizes[0]);
    if (array->holds<std::int32_t>()) {
      return std::span(static_cast<const std::int32_t*>(array->data), size);
    }
    if (!array->holds<long>()) return {};
    const std::span wide(static_cast<const long*>(array->data), size);
    copy.assign(wide.begin(), wide.end());
    if (!std::ranges::equal(copy, wide)) return {};
    return copy;
  }

  nanobind::object starts_, indices_, values_;
  Index rows_ = 0;
  Index cols_ = 0;
  bool by_columns_ = false;
  std::vector<std::int32_t> narrow_starts_, narrow_indices_;
};

}  // namespace pliant::python
