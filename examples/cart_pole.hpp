// Swinging up a cart-pole whose force and track are limited.
#pragma once

#include <Eigen/Core>
#include <cmath>
#include <memory>
#include <numbers>
#include <random>
#include <vector>

#include "pliant/sqp.hpp"

namespace cart_pole {

namespace sqp = pliant::sqp;

/// In SI units. The state is (position, angle from hanging down, their rates).
struct Parameters {
  double cart_mass = 1;
  double pole_mass = 0.2;
  double length = 0.5;
  double max_force = 10;
  double half_track = 0.5;
  double time_step = 0.05;
  int steps = 50;
};

/// One step of semi-implicit Euler integration. It costs the square of the force.
class Step final : public sqp::Stage {
 public:
  explicit Step(const Parameters& parameters) : p_(parameters) {}

  [[nodiscard]] sqp::Sizes sizes() const override { return {.nx = 4, .nu = 1, .ng = 1}; }
  [[nodiscard]] bool thread_safe() const override { return true; }

  void limits(sqp::Limits& out) const override {
    out.u_lb = {-p_.max_force};
    out.u_ub = {p_.max_force};
    out.g_lb = {-p_.half_track};
    out.g_ub = {p_.half_track};
    out.ineq_compliance = {0.0};  // The track has ends: these rows are hard.
  }

  void evaluate(sqp::Input x, sqp::Input u, sqp::Values& out) const override {
    const double dt = p_.time_step;
    const Eigen::Vector2d rates = Eigen::Vector2d(x[2], x[3]) + dt * accelerate(x, u[0]).value;
    out.cost = 0.5 * dt * u[0] * u[0];
    out.next = {x[0] + (dt * rates[0]), x[1] + (dt * rates[1]), rates[0], rates[1]};
    out.g = {x[0]};
  }

  void differentiate(sqp::Input x, sqp::Input u, sqp::Derivatives& out) const override {
    const double dt = p_.time_step;
    Eigen::Matrix<double, 4, 5> next = Eigen::Matrix<double, 4, 5>::Identity();
    next.bottomRows<2>() += dt * accelerate(x, u[0]).jacobian;
    next.topRows<2>() += dt * next.bottomRows<2>();
    out.fx = next.leftCols<4>();
    out.fu = next.col(4);
    out.lu = {dt * u[0]};
    out.luu = {dt};
    out.gx(0, 0) = 1;
  }

 private:
  struct Acceleration {
    Eigen::Vector2d value;
    Eigen::Matrix<double, 2, 5> jacobian;  // in (x, u)
  };

  [[nodiscard]] Acceleration accelerate(sqp::Input x, double force) const {
    constexpr double kGravity = 9.81;
    const double sin = std::sin(x[1]);
    const double cos = std::cos(x[1]);
    const double pole = p_.pole_mass;
    const double mass = p_.cart_mass + (pole * sin * sin);
    const double tension = (p_.length * x[3] * x[3]) + (kGravity * cos);
    const double cart = (force + (pole * sin * tension)) / mass;

    Acceleration a;
    a.value << cart, -((cart * cos) + (kGravity * sin)) / p_.length;
    a.jacobian.row(0) << 0,
        pole * ((cos * tension) - (sin * ((kGravity * sin) + (2 * cart * cos)))), 0,
        2 * pole * sin * p_.length * x[3], 1;
    a.jacobian.row(0) /= mass;
    a.jacobian.row(1) = -cos / p_.length * a.jacobian.row(0);
    a.jacobian(1, 1) += ((cart * sin) - (kGravity * cos)) / p_.length;
    return a;
  }

  Parameters p_;
};

/// The terminal constraint: upright and at rest, in the middle of the track.
class Upright final : public sqp::Stage {
 public:
  [[nodiscard]] sqp::Sizes sizes() const override { return {.nx = 4, .nh = 4}; }
  [[nodiscard]] bool thread_safe() const override { return true; }

  void evaluate(sqp::Input x, sqp::Input /*u*/, sqp::Values& out) const override {
    out.h = {x[0], x[1] - std::numbers::pi, x[2], x[3]};
  }

  void differentiate(sqp::Input /*x*/, sqp::Input /*u*/, sqp::Derivatives& out) const override {
    out.hx = Eigen::Matrix4d::Identity();
  }
};

inline sqp::Problem swing_up(const Parameters& parameters, double position = 0, double angle = 0) {
  sqp::Problem problem{.x0 = {position, angle, 0, 0}, .stages = {}};
  problem.stages.assign(parameters.steps, std::make_shared<Step>(parameters));
  problem.stages.push_back(std::make_shared<Upright>());
  return problem;
}

/// Cart-poles that differ in their poles and in where they start.
inline std::vector<sqp::Problem> random_swing_ups(int count, Parameters parameters = {}) {
  std::mt19937 random(count);
  const auto between = [&](double low, double high) {
    return std::uniform_real_distribution(low, high)(random);
  };
  std::vector<sqp::Problem> problems;
  for (int i = 0; i < count; ++i) {
    parameters.pole_mass = between(0.1, 0.3);
    parameters.length = between(0.4, 0.6);
    const double position = between(-0.2, 0.2);
    problems.push_back(swing_up(parameters, position, between(-0.3, 0.3)));
  }
  return problems;
}

}  // namespace cart_pole
