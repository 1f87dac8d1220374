// What `on_failure` does about problems that have no derivative.
#pragma once

#include <array>
#include <cstdint>
#include <string>

#include "pliant/status.hpp"
#include "pliant/views.hpp"

namespace pliant::layers {

enum class OnFailure : std::uint8_t { warn, raise, ignore };

/// How many problems ended with each status.
class Tally {
 public:
  void add(Status status) { ++counts_.at(static_cast<std::size_t>(status)); }
  void add(const Tally& other);

  [[nodiscard]] Index failed() const;

  /// If any problem failed: throws std::runtime_error, warns, or keeps quiet.
  void report(OnFailure how) const;

 private:
  std::array<Index, static_cast<std::size_t>(Status::NUMERICAL_ERROR) + 1> counts_{};
};

/// Whoever binds the layers defines this. Any thread calls it, and it may throw.
void warn(const std::string& message);

}  // namespace pliant::layers
