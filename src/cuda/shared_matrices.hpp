#pragma once

#include "src/cuda/path.hpp"

namespace pliant::cuda {

using AnyProblem = Either<Problem<float>, Problem<double>>;

/// Null where each problem has its own.
template <class Entry>
struct StoredOnce {
  Entry* q = nullptr;
  Entry* j = nullptr;
};

/// The matrices that the whole batch shares, stored once in global memory: in float32, and for
/// float64 data in float64 too.
class SharedMatrices {
 public:
  /// The tables of `placement` are on the device.
  SharedMatrices(const Outline& outline, const Placement& placement);

  /// Queues the launch that stores them, if there are any.
  void queue(const AnyProblem& problem, cudaStream_t stream) const;

  [[nodiscard]] StoredOnce<float> narrow() const { return narrow_; }
  [[nodiscard]] StoredOnce<double> wide() const { return wide_; }
  [[nodiscard]] std::size_t bytes() const { return memory_.size(); }

 private:
  std::size_t carve(std::byte* memory, const Outline& outline);

  Placement placement_;
  StoredOnce<float> narrow_;
  StoredOnce<double> wide_;
  Buffer memory_;
};

}  // namespace pliant::cuda
