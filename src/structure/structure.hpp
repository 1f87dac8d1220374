// Finds the structure of a batch, and remembers it for the next one.
#pragma once

#include <optional>

#include "src/structure/tables.hpp"

namespace pliant::structure {

/// Which Newton systems to prepare.
enum class Forms : std::uint8_t {
  automatic,  ///< The reduced one unless it costs much more; the augmented one if there are zeros.
  reduced,
  augmented
};

template <Scalar T>
Sizes sizes_of(const Shape& shape, const Problem<T>& problem);

class Structure {
 public:
  /// `staggered` leaves gaps between panels, for the banks of a GPU's shared memory.
  explicit Structure(bool staggered = false) : staggered_(staggered) {}

  /// `problem` is a Task's. Its values are read only if `on_host`. Returns whether the tables have
  /// changed; if not, nothing was allocated. Throws std::length_error if no factor would fit.
  template <Scalar T>
  bool update(const Shape& shape, const Problem<T>& problem, bool on_host,
              Forms forms = Forms::automatic);

  [[nodiscard]] const Sizes& sizes() const { return sizes_; }

  /// At least one of the two is not null.
  [[nodiscard]] const Tables<Envelope>* reduced() const { return reduced_ ? &*reduced_ : nullptr; }
  [[nodiscard]] const Tables<Elimination>* augmented() const {
    return augmented_ ? &*augmented_ : nullptr;
  }

 private:
  void analyse(const Sparsity& sparsity, Forms forms);

  bool staggered_;
  Indices key_;
  Indices next_key_;
  Sizes sizes_;
  std::optional<Tables<Envelope>> reduced_;
  std::optional<Tables<Elimination>> augmented_;
};

}  // namespace pliant::structure
