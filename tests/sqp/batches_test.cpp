// Models that take whole batches or run on all threads, and faults that spare their neighbours.
#include <gtest/gtest.h>

#include <atomic>
#include <chrono>
#include <cmath>
#include <mutex>
#include <set>
#include <thread>

#include "examples/cart_pole.hpp"
#include "tests/sqp/models.hpp"

namespace pliant::sqp::testing {
namespace {

/// x⁺ = x + u, at a cost of ½(u − p)².
class Follow final : public BatchStage {
 public:
  mutable std::vector<Index> batch_sizes;

  [[nodiscard]] Sizes sizes() const override { return {.nx = 1, .nu = 1}; }

  void evaluate_batch(const Batch<Values>& batch) const override {
    batch_sizes.push_back(std::ssize(batch.nodes()));
    for (const Node& node : batch.nodes()) {
      batch.write(node, [&](Values& out) {
        out.cost = 0.5 * std::pow(miss(node), 2);
        out.next = {node.x[0] + node.u[0]};
      });
    }
  }

  void differentiate_batch(const Batch<Derivatives>& batch) const override {
    for (const Node& node : batch.nodes()) {
      batch.write(node, [&](Derivatives& out) {
        out.lu = {miss(node)};
        for (Output* one : {&out.luu, &out.fx, &out.fu}) one->fill(1);
      });
    }
  }

 private:
  static double miss(const Node& node) { return node.u[0] - node.parameters[node.stage]; }
};

TEST(SqpBatches, AModelGetsAllRunningNodesAtOnce) {
  const auto follow = std::make_shared<Follow>();
  std::vector problems(3, repeat({0}, 2, follow, free_end(1)));
  problems[0].parameters = {1, 2};
  problems[1].parameters = {0, 0};  // It starts at its solution.
  problems[2].parameters = {-3, 5};
  const std::vector<Result> results = Solver().solve(problems);
  EXPECT_EQ(follow->batch_sizes, (std::vector<Index>{6, 4}));
  for (std::size_t i = 0; i < problems.size(); ++i) {
    EXPECT_EQ(results[i].status, Status::SOLVED);
    expect_near({results[i].us[0][0], results[i].us[1][0]}, problems[i].parameters, 1e-8);
  }
}

/// Notes the threads that call it. If it is thread-safe, the first waits for company.
class Watched final : public Model {
 public:
  explicit Watched(bool safe)
      : Model({.nx = 1, .nu = 1},
              [](Arguments x, Arguments u) {
                return Functions{.residual = {x[0], u[0]}, .next = {x[0] + sin(u[0])}};
              }),
        safe_(safe) {}

  [[nodiscard]] bool thread_safe() const override { return safe_; }

  void evaluate(Input x, Input u, Values& out) const override {
    for (int waits = 0; note_thread() < 2 && safe_ && waits < 100 && !gave_up_; ++waits) {
      std::this_thread::sleep_for(std::chrono::milliseconds(100));
    }
    gave_up_ = true;
    Model::evaluate(x, u, out);
  }

  mutable std::set<std::thread::id> threads;

 private:
  std::size_t note_thread() const {
    const std::scoped_lock lock(mutex_);
    threads.insert(std::this_thread::get_id());
    return threads.size();
  }

  bool safe_;
  mutable std::atomic<bool> gave_up_ = false;
  mutable std::mutex mutex_;
};

TEST(SqpBatches, OnlyThreadSafeModelsLeaveTheCallersThread) {
  const auto safe = std::make_shared<Watched>(true);
  const auto unsafe = std::make_shared<Watched>(false);
  Solver solver({}, {.threads = 3});
  const Result shared = solver.solve(repeat({2}, 30, safe, free_end(1)));
  const Result alone = solver.solve(repeat({2}, 30, unsafe, free_end(1)));
  EXPECT_GE(safe->threads.size(), 2);
  EXPECT_EQ(unsafe->threads, std::set{std::this_thread::get_id()});
  EXPECT_EQ(shared.status, Status::SOLVED);
  EXPECT_EQ(shared.us, alone.us);
}

TEST(SqpBatches, ThreadsChangeNoBit) {
  const std::vector<Problem> problems = cart_pole::random_swing_ups(5);
  const std::vector<Result> one = Solver({}, {.threads = 1}).solve(problems);
  const std::vector<Result> many = Solver({}, {.threads = 4}).solve(problems);
  for (std::size_t i = 0; i < problems.size(); ++i) EXPECT_EQ(one[i].us, many[i].us);
}

TEST(SqpBatches, AFaultIsNamedAndSparesTheOthers) {
  const auto good = model({.nx = 1, .nu = 1}, [](Arguments x, Arguments u) {
    return Functions{.residual = {u[0] - 1.0}, .next = {x[0] + u[0]}};
  });
  const auto second = [&](const Model::Function& function, const Model::SetLimits& limits = {}) {
    return Problem{{0}, {good, model({.nx = 1, .nu = 1}, function, limits), free_end(1)}};
  };
  const auto still = [](Arguments, Arguments) { return Functions{.next = {0}}; };
  const std::vector<Result> results = Solver().solve(std::vector{
      repeat({0}, 2, good, free_end(1)),
      second([](Arguments, Arguments) { return Functions{.next = {0, 0}}; }),
      second([](Arguments, Arguments) { return Functions{.next = {NAN}}; }),
      second([](Arguments, Arguments u) {
        return Functions{.next = {{0, u[0].imag() * 1e300 * 1e300}}};
      }),
      second(still, controls_between(1, -1)),
      second(still, [](Limits& out) { out.x_ub = {1, 2}; }),
      second(
          [](Arguments x, Arguments) { return Functions{.next = {x[0].real() == 0 ? 0 : NAN}}; }),
  });
  const std::vector<std::string> messages{
      "",
      "problem 1, stage 1: next has size 2; expected size 1",
      "problem 2, stage 1: next has NaN",
      "problem 3, stage 1: fu has inf",
      "problem 4, stage 1: u_lb and u_ub leave no value, or have NaN",
      "problem 5, stage 1: x_ub has size 2; expected size 1",
      "problem 6, stage 1: next has NaN"};
  for (std::size_t i = 0; i < results.size(); ++i) {
    EXPECT_EQ(results[i].message, messages[i]);
    EXPECT_EQ(results[i].status, i == 0   ? Status::SOLVED
                                 : i == 6 ? Status::STALLED
                                          : Status::INVALID_INPUT);
  }
  expect_near(results[0].xs.back(), {2}, 1e-8);
}

}  // namespace
}  // namespace pliant::sqp::testing
