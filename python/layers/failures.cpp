#include "python/layers/failures.hpp"

#include <numeric>
#include <stdexcept>

#include "pliant/derivatives.hpp"

namespace pliant::layers {

void Tally::add(const Tally& other) {
  for (std::size_t k = 0; k < counts_.size(); ++k) counts_.at(k) += other.counts_.at(k);
}

Index Tally::failed() const {
  Index count = 0;
  for (std::size_t k = 0; k < counts_.size(); ++k) {
    if (!has_derivative(static_cast<Status>(k))) count += counts_.at(k);
  }
  return count;
}

void Tally::report(OnFailure how) const {
  if (how == OnFailure::ignore || failed() == 0) return;
  std::string message = std::to_string(failed()) + " of " +
                        std::to_string(std::reduce(counts_.begin(), counts_.end())) +
                        " problems failed and give no gradient";
  const char* separator = ": ";
  for (std::size_t k = 0; k < counts_.size(); ++k) {
    const auto status = static_cast<Status>(k);
    if (has_derivative(status) || counts_.at(k) == 0) continue;
    message += separator + std::to_string(counts_.at(k)) + " " + name_of(status);
    separator = ", ";
  }
  message += ". With on_failure=\"ignore\", the result's status says which";
  if (how == OnFailure::raise) throw std::runtime_error(message);
  warn(message);
}

}  // namespace pliant::layers
