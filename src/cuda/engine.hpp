// Chooses a path for each kind of batch, and keeps what it has prepared.
#pragma once

#include <list>
#include <memory>

#include "src/cuda/derivatives.hpp"
#include "src/cuda/fixed/derivatives.hpp"
#include "src/cuda/path.hpp"

namespace pliant::cuda {

/// Its device must be current in every call. Tasks and problems are complete, as Task describes.
class Engine {
 public:
  Engine(const Settings& settings, int device);
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;
  ~Engine();

  [[nodiscard]] int device() const { return device_; }

  template <Scalar T>
  Plan prepare(const Shape& shape, const Problem<T>& problem);

  /// The task may be a chunk of a batch of `whole` problems.
  template <Scalar T>
  void solve(Task<T> task, cudaStream_t stream, Index whole);

  template <Scalar T>
  void differentiate(AdjointTask<T> task, cudaStream_t stream);

  template <Scalar T>
  void differentiate(TangentTask<T> task, cudaStream_t stream);

 private:
  /// Batches of one shape, pattern and precision.
  struct Kind {
    Outline outline;
    structure::Indices key;
    std::unique_ptr<Path> path{};  ///< Generic, or the library's.
    std::unique_ptr<Path> specialised{};
    bool fused = true;  ///< As far as is known.
    std::unique_ptr<Derivatives> derivatives{};
    std::unique_ptr<fixed::DerivativeKernels> specialised_derivatives{};

    bool kept = false;      ///< The caller has prepared or captured it.
    bool in_graph = false;  ///< So its path's memory may not move.
    bool derivatives_in_graph = false;
  };

  template <Scalar T>
  Kind& kind_of(const Shape& shape, const Problem<T>& problem, bool capturing);

  template <Scalar T>
  Path& path_for(Kind& kind, const Shape& shape, const Problem<T>& problem, Index whole);

  template <Scalar T>
  void make_path(Kind& kind, const Shape& shape, const Problem<T>& problem, bool specialise);

  Path& path_for_capture(Kind& kind, Index count);
  [[nodiscard]] bool would_specialise(Index count) const;

  /// Runs `compile`, and is false if the machine cannot, and the generic kernels are to serve.
  template <class Compile>
  bool try_to(Compile compile);

  template <Scalar T>
  Kind& kind_with_derivatives(const Shape& shape, const Problem<T>& problem, bool capturing);

  /// Null where the generic kernel is to serve.
  const fixed::DerivativeKernels* specialised_for(Kind& kind, fixed::Job job, Index count,
                                                  bool capturing);

  int device_;
  Limits limits_;
  Settings settings_;
  bool has_compiler_ = true;  ///< As far as is known.
  std::list<Kind> kinds_;     ///< The last one used comes first.
  structure::Indices key_;
};

}  // namespace pliant::cuda
