#pragma once

#include <cstdint>
#include <functional>
#include <optional>

namespace pliant {

enum class Backend : std::uint8_t { automatic, cpu, cuda, reference };

/// The enumerator's name, such as "cpu".
const char* name_of(Backend backend);

/// The CPU backend's vector instructions: by default the widest that the processor has.
enum class InstructionSet : std::uint8_t { automatic, baseline, avx2, avx512 };

/// How a GPU solves. `fused` is `specialised` for a large batch if NVRTC is there, else `generic`.
enum class CudaPath : std::uint8_t {
  automatic,
  fused,        ///< Kernels that never wait for the host.
  library,      ///< Steps between calls of the vendor libraries.
  specialised,  ///< Fused, and compiled for the batch's sizes on first use.
  generic       ///< Fused, and compiled with Pliant.
};

struct Settings {
  /// Each residual must be within eps_abs + eps_rel · (its largest term).
  std::optional<double> eps_abs{};  ///< Default 1e-8 for double, 1e-5 for float.
  std::optional<double> eps_rel{};  ///< Default 1e-9 for double, 1e-5 for float.

  int max_iterations = 500;  ///< Newton matrices factorised for one problem, all stages counted.
  int threads = 0;           ///< 0 takes every core that the process may use.
  Backend backend = Backend::automatic;
  InstructionSet instruction_set = InstructionSet::automatic;
  CudaPath cuda_path = CudaPath::automatic;
  bool verbose = false;  ///< Print the first problem's iterations, and where all problems ended.

  /// Called now and then on the calling thread. Whatever it throws ends the solve and reaches the
  /// caller, which is how a long batch is interrupted.
  std::function<void()> checkpoint{};

  /// The relative rounding of the inputs, at most 0.01: by default the ε of their type. Set it for
  /// double copies of coarser data. The default tolerances are never below 80 times this.
  std::optional<double> data_eps{};

  /// Seconds of wall clock for one solve of a whole batch; infinity is no limit. When they are up,
  /// each unfinished problem returns its best point as MAX_ITERATIONS. Only the CPU backend has it.
  std::optional<double> time_limit{};
};

}  // namespace pliant
