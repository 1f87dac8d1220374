// The families that the emulator has kernels for, and the devices that lay them out differently.
#pragma once

#include "src/cuda/fixed/recipe.hpp"

namespace pliant::cuda::testing {

struct Specimen {
  fixed::Family family;
  int shared_memory;  ///< Of a multiprocessor.
};

/// Float32 in teams of four.
inline constexpr Specimen kSmall{{.n = 6,
                                  .m = 1,
                                  .p = 7,
                                  .bounded = true,
                                  .capped = true,
                                  .single_precision = true,
                                  .data_eps = 0x1p-23,
                                  .q_slots = 56,
                                  .j_slots = 72,
                                  .factor_slots = 56},
                                 400 << 10};

/// Float64 with a shared Q, in teams of two warps whose J is in global memory.
inline constexpr Specimen kCrowded{{.n = 26,
                                    .m = 2,
                                    .p = 40,
                                    .shares_q = true,
                                    .data_eps = 0x1p-52,
                                    .q_slots = 476,
                                    .j_slots = 1204,
                                    .factor_slots = 476},
                                   34 << 10};

/// Float64 with tables, all in global memory.
inline constexpr Specimen kBanded{{.n = 26,
                                   .m = 6,
                                   .p = 13,
                                   .bounded = true,
                                   .capped = true,
                                   .data_eps = 0x1p-52,
                                   .banded = true,
                                   .q_slots = 236,
                                   .j_slots = 124,
                                   .factor_slots = 236},
                                  8 << 10};

}  // namespace pliant::cuda::testing
