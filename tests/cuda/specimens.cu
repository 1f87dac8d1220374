// The kernels that the emulator has for fixed sizes.
#define PLIANT_FIXED_SIZES
#define PLIANT_TARGET fixed_sizes

#include "src/cuda/fixed/kernel.cuh"
#include "src/cuda/fixed/layouts.hpp"
#include "tests/cuda/emulator/compiler.hpp"
#include "tests/cuda/families.hpp"

namespace pliant::cuda::testing {
namespace {

using fixed::Job;

template <const Specimen& kSpecimen, Job kJob, bool kInFloat>
struct Chosen {
  static constexpr fixed::Recipe kRecipe = [] {
    const std::size_t shared = kSpecimen.shared_memory;
    const std::size_t reserved = emulator::kReservedShared;
    return fixed::best_layout({kSpecimen.family, kJob, kInFloat},
                              {1, 1536, 24, shared, shared - reserved, reserved});
  }();

  static constexpr fixed::Recipe recipe() { return kRecipe; }
};

template <class Which>
void kernel(fixed::ArgumentsOf<Which> given) {
  fixed::work<Which>(given);
}

template <const Specimen& kSpecimen, Job kJob, bool kInFloat = false>
fixed::Recipe add() {
  using Which = Chosen<kSpecimen, kJob, kInFloat>;
  emulator::add_kernel(Which::kRecipe, reinterpret_cast<const void*>(kernel<Which>),
                       [](const cudaLaunchConfig_t& config, const void* given) {
                         return emulator::launch_kernel(
                             &config, kernel<Which>,
                             *static_cast<const fixed::ArgumentsOf<Which>*>(given));
                       });
  return Which::kRecipe;
}

const std::array kAdded{add<kSmall, Job::follow, true>(),   add<kSmall, Job::finish, true>(),
                        add<kSmall, Job::settle, true>(),   add<kSmall, Job::settle>(),
                        add<kSmall, Job::adjoint>(),        add<kSmall, Job::tangent>(),
                        add<kCrowded, Job::follow, true>(), add<kCrowded, Job::finish>(),
                        add<kCrowded, Job::settle>(),       add<kBanded, Job::follow, true>(),
                        add<kBanded, Job::finish>(),        add<kBanded, Job::settle>(),
                        add<kBanded, Job::adjoint>()};

// Between them, they take every branch on the layout.
static_assert(Chosen<kSmall, Job::finish, true>::kRecipe.team_size == 4);
static_assert(Chosen<kCrowded, Job::finish, false>::kRecipe.team_size == 64);
static_assert(Chosen<kCrowded, Job::finish, false>::kRecipe.resident ==
              fixed::Resident::all_but_matrices);
static_assert(Chosen<kBanded, Job::finish, false>::kRecipe.resident == fixed::Resident::none);

}  // namespace
}  // namespace pliant::cuda::testing
