#pragma once

#include "src/cuda/path.hpp"

namespace pliant::cuda {

/// Takes the problems that still wait when a path has run.
class Rescue {
 public:
  struct Blueprint {
    Outline outline;
    Placement placement;
    Either<Envelope, Elimination> form;
  };

  template <class Form>
  Rescue(const Outline& outline, const structure::Tables<Form>& tables, const Limits& limits);

  void reserve(Index count);
  void queue(const AnyTask& task, cudaStream_t stream) const;
  [[nodiscard]] std::size_t bytes() const { return arenas_.size(); }

 private:
  int multiprocessors_;
  Buffer tables_;
  Blueprint blueprint_;
  Layout layout_;
  Buffer arenas_;
};

}  // namespace pliant::cuda
