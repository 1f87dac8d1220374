// The QP of pliant.contact and the way back from its answer, for plain inputs. Python solves it in
// between, so that settings, warm starts and `explain` are those of pliant.solve.
#include <optional>
#include <stdexcept>
#include <vector>

#include "python/bindings/module.hpp"
#include "python/bindings/plain.hpp"
#include "src/contact/gauss_qp.hpp"

namespace nb = nanobind;

namespace pliant::python {
namespace {

/// Makes one axis of the contacts and each one's rows, if that takes no copy.
template <Scalar T>
bool merge_rows(Strided<T>& array) {
  auto& [data, size, stride] = array;
  if (size[1] > 1 && stride[1] != size[2] * stride[2]) return false;
  size = {size[0], size[1] * size[2], size[3], 1};
  stride = {stride[0], stride[2], stride[3], 1};
  return true;
}

/// The inputs of `sustain` or `impact` in precision T, in the order of their arguments.
template <Scalar T>
class ContactCall {
 public:
  ContactCall(const nb::tuple& inputs, bool is_impact) {
    contact::Worlds<T> worlds;
    contact::Load<T> load;
    contact::Impact<T> impact;
    VectorView<T>& free = is_impact ? impact.velocity : load.force;
    // gamma is first, so that an array with no axis is never plain, whatever the others have.
    const bool plain =
        reader_.read(inputs[6], worlds.gamma, /*rank=*/0) && reader_.read(inputs[0], worlds.mass) &&
        reader_.read(inputs[1], free) && free.data != nullptr &&
        read_jacobian(inputs[2], !inputs[4].is_none(), worlds) &&
        (is_impact ? reader_.read(inputs[3], impact.restitution)
                   : read_bias(inputs[3], worlds.tangents, load.bias)) &&
        reader_.read(inputs[4], worlds.friction) && reader_.read(inputs[5], worlds.compliance) &&
        read_active(inputs[7], worlds.active);
    if (!plain) return;
    try {
      scene_.emplace(worlds, load, impact);
    } catch (const std::invalid_argument&) {
      return;  // Python broadcasts such shapes, or says what is wrong with them.
    }
    count_ = scene_->count;
  }

  /// c, G, h and ineq_compliance.
  [[nodiscard]] nb::object assemble() const {
    if (!scene_) return nb::none();
    const Index rows = scene_->rows();
    numpy::NewArrays arrays(4);
    const contact::QpArrays<T> qp{
        .c = arrays.add_empty<T>(batch(), {scene_->n}),
        .G =
            arrays.add_empty<T>(scene_->shares_rows() ? numpy::Axes() : batch(), {rows, scene_->n}),
        .h = arrays.add_empty<T>(batch(), {rows}),
        .compliance = arrays.add_empty<T>(batch(), {rows})};
    contact::assemble(*scene_, qp);
    return arrays.release();
  }

  /// The force and the violation of each contact.
  [[nodiscard]] nb::object read_answer(nb::handle z, nb::handle row_violation) const {
    if (!scene_) return nb::none();
    const T* multipliers = of_each_row(z);
    const T* violations = of_each_row(row_violation);
    if (multipliers == nullptr || violations == nullptr) return nb::none();
    const Index contacts = scene_->contacts;
    const Index tangents = scene_->tangents;
    numpy::NewArrays arrays(2);
    T* force = tangents > 0 ? arrays.add_empty<T>(batch(), {contacts, 1 + tangents})
                            : arrays.add_empty<T>(batch(), {contacts});
    T* violation = arrays.add_empty<T>(batch(), {contacts});
    contact::read_answer(*scene_, multipliers, violations, force, violation);
    return arrays.release();
  }

 private:
  bool read_jacobian(nb::handle input, bool has_friction, contact::Worlds<T>& worlds) {
    auto array = reader_.strided<T>(input, has_friction ? 3 : 2);
    if (!array) return false;
    if (has_friction) {
      worlds.tangents = array->size[2] - 1;
      if (worlds.tangents < 1 || !merge_rows(*array)) return false;
    }
    worlds.jacobian = matrix_of(*array);
    return worlds.jacobian.cols == worlds.mass.cols;
  }

  bool read_bias(nb::handle input, Index tangents, VectorView<T>& bias) {
    if (tangents == 0 || numpy::as_array(input) == nullptr) return reader_.read(input, bias);
    auto array = reader_.strided<T>(input, 2);
    if (!array || array->size[2] != 1 + tangents || !merge_rows(*array)) return false;
    bias = vector_of(*array);
    return true;
  }

  bool read_active(nb::handle input, VectorView<T>& active) {
    const auto flags = reader_.strided<bool>(input, 1);
    if (!flags) return reader_.read(input, active);
    const auto* bytes = reinterpret_cast<const unsigned char*>(flags->data);
    const auto& [data, size, stride] = *flags;
    active_.reserve(size[0] * size[1]);
    for (Index world = 0; world < size[0]; ++world) {
      for (Index k = 0; k < size[1]; ++k)
        active_.push_back(bytes[world * stride[0] + k * stride[1]]);
    }
    active = VectorView<T>(active_.data(), size[1], size[0]);
    return !active_.empty();
  }

  /// Null if the answer has other axes than the scene, as a warm start can give it.
  [[nodiscard]] const T* of_each_row(nb::handle field) const {
    const numpy::Array* array = numpy::as_array_of<T>(field);
    const bool fits = array != nullptr && array->is_contiguous() &&
                      array->rank == std::ssize(batch()) + 1 &&
                      (batch().empty() || array->sizes[0] == count_) &&
                      array->sizes[array->rank - 1] == scene_->rows();
    return fits ? static_cast<const T*>(array->data) : nullptr;
  }

  [[nodiscard]] numpy::Axes batch() const { return {&count_, reader_.batched() ? 1U : 0U}; }

  PlainReader reader_;
  std::vector<T> active_;
  std::optional<contact::Scene<T>> scene_;
  Py_ssize_t count_ = 0;
};

template <class Use>
nb::object with_call(const nb::tuple& inputs, bool is_impact, Use use) {
  if (inputs.size() != 8) throw std::invalid_argument("expected 8 inputs");
  return numpy::as_array_of<float>(inputs[0]) ? use(ContactCall<float>(inputs, is_impact))
                                              : use(ContactCall<double>(inputs, is_impact));
}

}  // namespace

void bind_contact(nb::module_& module) {
  module.def("contact_qp", [](const nb::tuple& inputs, bool is_impact) {
    return with_call(inputs, is_impact, [](const auto& call) { return call.assemble(); });
  });
  module.def("contact_answer",
             [](const nb::tuple& inputs, bool is_impact, nb::handle z, nb::handle row_violation) {
               return with_call(inputs, is_impact, [&](const auto& call) {
                 return call.read_answer(z, row_violation);
               });
             });
}

}  // namespace pliant::python
