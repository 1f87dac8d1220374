// The suite's entry point. It is linked once with the CUDA runtime, and once with the emulator.
#include <gtest/gtest.h>

#include <iostream>

#include "tests/cuda/emulator/emulator.hpp"
#include "tests/cuda/families.hpp"
#include "tests/cuda/on_device.hpp"

namespace pliant::cuda::testing {

bool emulated() { return PLIANT_EMULATED; }

Solver solver_for(const Specimen& specimen, CudaPath path) {
  if constexpr (PLIANT_EMULATED) emulator::faults().shared_memory = specimen.shared_memory;
  return Solver({.cuda_path = path});
}

namespace {

class RestoreDevice : public ::testing::EmptyTestEventListener {
  void OnTestEnd(const ::testing::TestInfo& /*test*/) override {
    if constexpr (PLIANT_EMULATED) emulator::faults() = {};
  }
};

}  // namespace
}  // namespace pliant::cuda::testing

int main(int argc, char** argv) {
  constexpr int kSkipped = 77;
  testing::InitGoogleTest(&argc, argv);
  if (pliant::cuda::device_count() == 0) {
    std::cout << "There is no GPU, so this suite runs only on the emulator, as cuda_emulated_*\n";
    return kSkipped;
  }
  testing::UnitTest::GetInstance()->listeners().Append(new pliant::cuda::testing::RestoreDevice);
  const int failed = RUN_ALL_TESTS();
  std::cout << (PLIANT_EMULATED ? "Ran on the emulator, not on a GPU\n" : "Ran on a real GPU\n");
  return failed;
}
