#include "pliant/contact.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <limits>
#include <map>
#include <numeric>
#include <random>
#include <stdexcept>
#include <string>
#include <vector>

namespace pliant::contact {
namespace {

using Numbers = std::vector<double>;

TEST(Contact, ABlockSticksOrSlides) {
  const Numbers mass{2, 0, 0, 2};
  const Numbers jacobian{0, 1, 1, 0};
  const Numbers force{4, -20, 20, -20};
  Result<double> result;
  Solver<double>().solve({.mass = {mass.data(), 2, 2},
                          .jacobian = {jacobian.data(), 2, 2},
                          .tangents = 1,
                          .friction = 0.5},
                         Load<double>{.force = {force.data(), 2, 2}}, result);
  const Numbers motion{0, 0, 4, 2};
  const Numbers forces{20, -4, 24, -12};
  for (int k = 0; k < 4; ++k) {
    EXPECT_NEAR(result.motion[k], motion[k], 1e-9);
    EXPECT_NEAR(result.force[k], forces[k], 1e-9);
  }
}

TEST(Contact, TwoMassesCollide) {
  const std::vector<float> mass{1, 0, 0, 3};
  const std::vector<float> jacobian{-1, 1};
  const std::vector<float> velocity{4, 0};
  Result<float> result;
  Solver<float>().solve({.mass = {mass.data(), 2, 2}, .jacobian = {jacobian.data(), 1, 2}},
                        Impact<float>{.velocity = velocity, .restitution = 0.5F}, result);
  EXPECT_FLOAT_EQ(result.motion[0], -0.5);
  EXPECT_FLOAT_EQ(result.motion[1], 1.5);
  EXPECT_FLOAT_EQ(result.force[0], 4.5);
}

/// Random worlds with two contacts in space, of which the last world lacks one.
class Scenes : public testing::TestWithParam<bool> {
 protected:
  static constexpr Index kWorlds = 3;
  static constexpr Index kFreedoms = 5;

  Scenes() {
    for (Index k = 0; k < kWorlds * kFreedoms; ++k) {
      data["mass"][k * kFreedoms + k % kFreedoms] += 4;
    }
    std::fill_n(data["jacobian"].rbegin(), 3 * kFreedoms, std::numeric_limits<double>::quiet_NaN());
  }

  Numbers random(Index size, double low = -1, double high = 1) {
    Numbers numbers(size);
    for (double& number : numbers) number = std::uniform_real_distribution(low, high)(generator);
    return numbers;
  }

  /// use(worlds, load or impact)
  void with_inputs(auto use) {
    const Worlds<double> worlds{.mass = {data["mass"].data(), kFreedoms, kFreedoms, kWorlds},
                                .jacobian = {data["jacobian"].data(), 6, kFreedoms, kWorlds},
                                .tangents = 2,
                                .friction = data["friction"],
                                .compliance = {data["compliance"].data(), 2, kWorlds},
                                .gamma = data["gamma"][0],
                                .active = {active.data(), 2, kWorlds}};
    const VectorView<double> drive(data["drive"].data(), kFreedoms, kWorlds);
    if (GetParam()) {
      use(worlds, Impact<double>{.velocity = drive, .restitution = data["restitution"]});
    } else {
      use(worlds, Load<double>{.force = drive, .bias = data["bias"]});
    }
  }

  void solve(const WarmStart<double>& start = {}) {
    with_inputs([&](const auto&... inputs) { solver.solve(inputs..., result, start); });
  }

  std::map<std::string, Numbers> gradients() {
    auto in = data;
    in.erase(GetParam() ? "bias" : "restitution");
    Gradient<double> gradient{in["mass"], in["jacobian"], in["friction"], in["compliance"],
                              in["gamma"]};
    (GetParam() ? gradient.velocity : gradient.force) = in["drive"];
    (GetParam() ? gradient.restitution : gradient.bias) = in[GetParam() ? "restitution" : "bias"];
    with_inputs([&](const auto&... inputs) {
      solver.vjp(inputs..., result, {in_motion, in_force, in_violation}, gradient);
    });
    return in;
  }

  double loss() {
    solve();
    const auto dot = [](const Numbers& a, const Numbers& b) {
      return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
    };
    return dot(in_motion, result.motion) + dot(in_force, result.force) +
           dot(in_violation, result.violation);
  }

  std::mt19937 generator{1};
  std::map<std::string, Numbers> data{{"mass", random(kWorlds* kFreedoms* kFreedoms, -0.5, 0.5)},
                                      {"jacobian", random(kWorlds * 6 * kFreedoms)},
                                      {"friction", random(2, 0.3, 1)},
                                      {"compliance", random(kWorlds * 2, 1, 2)},
                                      {"gamma", {0.1}},
                                      {"drive", random(kWorlds* kFreedoms, -5, 5)},
                                      {"bias", random(6)},
                                      {"restitution", random(2, 0, 1)}};
  Numbers active{1, 1, 1, 1, 1, 0};
  Numbers in_motion = random(kWorlds * kFreedoms);
  Numbers in_force = random(kWorlds * 6);
  Numbers in_violation = random(kWorlds * 2);
  Solver<double> solver;
  Result<double> result;
};

TEST_P(Scenes, GradientsMatchDifferences) {
  solve();
  ASSERT_EQ(std::ranges::count(result.qp.status, Status::SOLVED), kWorlds);
  for (const auto& [name, gradient] : gradients()) {
    EXPECT_GT(std::inner_product(gradient.begin(), gradient.end(), gradient.begin(), 0.0), 1e-6)
        << name;
    for (std::size_t k = 0; k < gradient.size(); ++k) {
      double& input = data[name][k];
      const double original = input;
      input = original + 1e-6;
      const double ahead = loss();
      input = original - 1e-6;
      EXPECT_NEAR(gradient[k], (ahead - loss()) / 2e-6, 1e-6) << name << ' ' << k;
      input = original;
    }
  }
}

TEST_P(Scenes, AWarmStartTakesOneFactorisation) {
  solve();
  solve(result.qp.warm_start());
  EXPECT_EQ(std::ranges::max(result.qp.iterations), 1);
}

TEST_P(Scenes, ABrokenWorldLeavesFiniteGradients) {
  data["jacobian"][0] = std::numeric_limits<double>::quiet_NaN();
  solve();
  EXPECT_EQ(result.qp.status[0], Status::INVALID_INPUT);
  for (const auto& [name, gradient] : gradients()) {
    for (const double entry : gradient) EXPECT_LT(std::abs(entry), 1e3) << name;
  }
}

TEST_P(Scenes, NegativeFrictionIsInvalid) {
  data["friction"][1] = -0.5;
  solve();
  EXPECT_EQ(result.qp.status,
            (std::vector{Status::INVALID_INPUT, Status::INVALID_INPUT, Status::SOLVED}));
}

TEST_P(Scenes, AWrongSizeIsRefused) {
  data["friction"].push_back(1);
  EXPECT_THROW(solve(), std::invalid_argument);
}

INSTANTIATE_TEST_SUITE_P(LoadOrImpact, Scenes, testing::Bool());

TEST(Contact, ThatDoesNotTouchYetHasASmoothedGradient) {
  // A unit mass falls at 1 with room for 2: its smoothed force f has f(1 + f) = μ.
  const double one = 1;
  const Worlds<double> worlds{.mass = {&one, 1, 1}, .jacobian = {&one, 1, 1}, .smoothing = 0.75};
  const Load<double> load{.force = -1.0, .bias = 2.0};
  Solver<double> solver;
  Result<double> result;
  solver.solve(worlds, load, result);
  EXPECT_EQ(result.force[0], 0);
  double in_bias = 0;
  solver.vjp(worlds, load, result, {.force = {&one, 1}}, {.bias = {&in_bias, 1}});
  EXPECT_NEAR(in_bias, -0.25, 1e-6);
}

}  // namespace
}  // namespace pliant::contact
