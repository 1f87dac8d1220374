// A whole rollout in one launch. Each warp drives a robot across a room, and at every step it
// solves a safety filter: the velocity nearest to the one it wants, within its limits, that keeps
// clear of moving discs. Where the discs leave no such velocity, the answer is RELAXED: the least
// unsafe.
#include <cuda_runtime.h>

#include <iostream>
#include <pliant/warp.cuh>
#include <stdexcept>
#include <string>
#include <vector>

namespace {

constexpr int kDiscs = 4;
constexpr int kSteps = 60;
constexpr float kTimeStep = 0.1F;
constexpr float kRadius = 0.4F;
constexpr float kCaution = 3;  // How fast a robot may close the gap to a disc, per second.

using Filter = pliant::cuda::WarpSolver<float, 2, 0, kDiscs>;

struct Outcome {
  int solved;
  int relaxed;
  float distance_left;
};

__global__ void __launch_bounds__(32) roll_out(Outcome* outcomes) {
  __shared__ Filter filter;
  auto& qp = filter.problem;
  const int lane = static_cast<int>(threadIdx.x);
  filter.clear();
  if (lane < 2) {
    qp.Q[lane][lane] = 1;
    qp.lb[lane] = -1;
    qp.ub[lane] = 1;
  }

  // Every lane follows the robot, and the first few a disc each.
  float x = -2;
  float y = 0;
  const float phase = (0.37F * static_cast<float>(blockIdx.x)) + (1.9F * static_cast<float>(lane));
  Outcome outcome{};
  for (int step = 0; step < kSteps; ++step) {
    if (lane < kDiscs) {
      const float angle = phase + (2 * kTimeStep * static_cast<float>(step));
      const float dx = (0.7F * static_cast<float>(lane)) - 1 - x;
      const float dy = (1.2F * sinf(angle)) - y;
      const float distance = sqrtf((dx * dx) + (dy * dy));
      qp.G[lane][0] = dx / distance;
      qp.G[lane][1] = dy / distance;
      qp.h[lane] = (kCaution * (distance - kRadius)) + (2.4F * cosf(angle) * dy / distance);
    }
    if (lane == 0) {
      qp.c[0] = 2 * (x - 2);
      qp.c[1] = 2 * y;
    }
    filter.solve_warm();
    x += kTimeStep * filter.result.x[0];
    y += kTimeStep * filter.result.x[1];
    outcome.solved += filter.result.status == pliant::Status::SOLVED ? 1 : 0;
    outcome.relaxed += filter.result.status == pliant::Status::RELAXED ? 1 : 0;
  }
  outcome.distance_left = hypotf(x - 2, y);
  if (lane == 0) outcomes[blockIdx.x] = outcome;
}

void check(cudaError_t status) {
  if (status != cudaSuccess) throw std::runtime_error(cudaGetErrorString(status));
}

std::vector<Outcome> roll_out_all(int robots) {
  std::vector<Outcome> outcomes(robots);
  const std::size_t bytes = outcomes.size() * sizeof(Outcome);
  Outcome* on_device = nullptr;
  check(cudaMalloc(&on_device, bytes));
  cudaLaunchConfig_t config{};
  config.gridDim = dim3(robots);
  config.blockDim = dim3(32);
  check(cudaLaunchKernelEx(&config, roll_out, on_device));
  check(cudaMemcpyAsync(outcomes.data(), on_device, bytes, cudaMemcpyDeviceToHost, nullptr));
  check(cudaStreamSynchronize(nullptr));
  check(cudaFree(on_device));
  return outcomes;
}

}  // namespace

int main(int argc, char** argv) try {
  const int robots = argc > 1 ? std::stoi(argv[1]) : 4096;
  int solved = 0;
  int relaxed = 0;
  int arrived = 0;
  for (const Outcome& outcome : roll_out_all(robots)) {
    solved += outcome.solved;
    relaxed += outcome.relaxed;
    arrived += outcome.distance_left < 0.1F ? 1 : 0;
  }
  std::cout << solved << " solved, " << relaxed << " relaxed, "
            << (robots * kSteps) - solved - relaxed << " other; " << arrived << " of " << robots
            << " robots arrived\n";
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
