// The device's derivatives against the CPU's, which other tests hold to central differences.
#include <cmath>
#include <functional>

#include "tests/cuda/banded.hpp"
#include "tests/cuda/families.hpp"
#include "tests/cuda/on_device.hpp"

namespace pliant::cuda::testing {
namespace {

/// Arrays that the CPU and the device each fill.
template <Scalar T>
class Outputs {
 public:
  void add(const char* name, std::span<T>& on_host, std::span<T>& on_device, Index size) {
    Pair& pair = pairs_.emplace_back(name, std::vector<T>(size), DeviceArray<T>(size));
    on_host = pair.on_host;
    on_device = {pair.on_device.data(), pair.on_host.size()};
  }

  void expect_equal(cudaStream_t stream) const {
    const double tolerance = std::same_as<T, double> ? 1e-7 : 1e-4;
    double largest = 0;
    for (const auto& [name, expected, on_device] : pairs_) {
      const std::vector<T> found = on_device.read(stream);
      for (std::size_t k = 0; k < found.size(); ++k) {
        ASSERT_NEAR(found[k], expected[k], tolerance * (1 + std::abs(expected[k]))) << name << k;
        largest = std::max<double>(std::abs(expected[k]), largest);
      }
    }
    EXPECT_GT(largest, 0.01);
  }

 private:
  struct Pair {
    const char* name;
    std::vector<T> on_host;
    DeviceArray<T> on_device;
  };
  std::deque<Pair> pairs_;
};

template <Scalar T>
class Comparison {
 public:
  explicit Comparison(const Problem<T>& problem, Solver gpu = Solver(), T smoothing = 0)
      : gpu_(std::move(gpu)),
        smoothing_(smoothing),
        problem_(problem),
        result_(cpu_.solve(problem)),
        on_device_(copies_.of(problem)),
        solution_{copy(result_.x),
                  copy(result_.y),
                  copy(result_.z),
                  copy(result_.z_box),
                  copy(result_.eq_violation),
                  copy(result_.ineq_violation),
                  copy(result_.status),
                  smoothing} {}

  void check_vjp() {
    const auto [count, n, m, p] = result_.shape;
    const Cotangent<T> cotangent{.x = {result_.x.data(), n, count},
                                 .y = T(0.5),
                                 .z = T(-0.25),
                                 .ineq_violation = T(2),
                                 .objective = T(1)};
    Cotangent<T> moved = cotangent;
    copies_.move(moved.x);

    Outputs<T> outputs;
    Gradient<T> expected;
    Gradient<T> found;
    std::vector<Index> sizes;
    std::vector<std::span<T>*> on_host;
    for_each_input(problem_, [&](const char*, const auto& view) {
      sizes.push_back(view.data ? view.count * entries_of(view) : 1);
    });
    for_each_input(expected, [&](const char*, std::span<T>& part) { on_host.push_back(&part); });
    std::size_t k = 0;
    for_each_input(found, [&](const char* name, std::span<T>& part) {
      outputs.add(name, *on_host[k], part, sizes[k]);
      ++k;
    });
    cpu_.vjp(problem_, solution_of(result_, smoothing_), cotangent, expected);
    gpu_.vjp(on_device_, solution_, moved, found, stream_.get());
    outputs.expect_equal(stream_.get());
  }

  /// Along Q (unless another is given), G and c themselves, and a few constants.
  void check_jvp(const MatrixView<T>& along_q = {}) {
    const auto [count, n, m, p] = result_.shape;
    MatrixView<T> moved_q = along_q;
    copies_.move(moved_q);
    const auto direction = [](const Problem<T>& of, const MatrixView<T>& Q) {
      return Problem<T>{
          .Q = Q.present() ? Q : of.Q, .c = of.c, .b = T(1), .G = of.G, .h = T(0.5), .ub = T(0.25)};
    };
    Outputs<T> outputs;
    Tangent<T> expected;
    Tangent<T> found;
    outputs.add("x", expected.x, found.x, count * n);
    outputs.add("y", expected.y, found.y, count * m);
    outputs.add("z", expected.z, found.z, count * p);
    outputs.add("ineq_violation", expected.ineq_violation, found.ineq_violation, count * p);
    outputs.add("objective", expected.objective, found.objective, count);
    outputs.add("base.z", expected.base.z, found.base.z, count * (m + p + n));
    outputs.add("base.upper", expected.base.upper, found.base.upper, count * (m + p + n));
    cpu_.jvp(problem_, solution_of(result_, smoothing_), direction(problem_, along_q), expected);
    gpu_.jvp(on_device_, solution_, direction(on_device_, moved_q), found, stream_.get());
    outputs.expect_equal(stream_.get());
  }

 private:
  template <class Entry>
  std::span<const Entry> copy(const std::vector<Entry>& values) {
    return {copies_.of(std::span(values)), values.size()};
  }

  pliant::Solver cpu_{{.threads = 1}};
  Solver gpu_;
  OwnedStream stream_ = make_stream();
  Copies copies_;
  T smoothing_;
  Problem<T> problem_;
  Result<T> result_;
  Problem<T> on_device_;
  Solution<T> solution_;
};

template <Scalar T>
void compare(const Problem<T>& problem, T smoothing = 0) {
  Comparison<T> comparison(problem, Solver(), smoothing);
  comparison.check_vjp();
  comparison.check_jvp();
}

TEST(Derivatives, OfDenseProblemsAreTheCpus) {
  for (const Kind kind : {Kind::feasible, Kind::huber, Kind::capped, Kind::conflicting}) {
    SCOPED_TRACE(name_of(kind));
    compare(planted<double>(kind, {batch_size(2), 6, 1, 7}, 1).problem());
  }
  compare(planted<float>(Kind::soft, {batch_size(2), 14, 3, 17}, 2).problem());
}

TEST(Derivatives, WithSmoothingAreTheCpus) {
  for (const Kind kind : {Kind::huber, Kind::conflicting}) {
    SCOPED_TRACE(name_of(kind));
    compare(planted<double>(kind, {batch_size(2), 6, 1, 7}, 1).problem(), 0.01);
  }
  const auto batch = planted<float>(Kind::conflicting, {batch_size(9), 6, 1, 7}, 5);
  Comparison specialised(batch.problem(), solver_for(kSmall), 0.01F);
  specialised.check_vjp();
  specialised.check_jvp();
}

TEST(Derivatives, OfSpecialisedKernelsAreTheCpus) {
  for (const Kind kind : {Kind::feasible, Kind::huber, Kind::conflicting}) {
    SCOPED_TRACE(name_of(kind));
    const auto batch = planted<float>(kind, {batch_size(9), 6, 1, 7}, 5);
    Comparison comparison(batch.problem(), solver_for(kSmall));
    comparison.check_vjp();
    comparison.check_jvp();
  }
  const Banded<double> banded(Kind::soft, {batch_size(2), 26, 6, 13}, false);
  Comparison(banded.problem(), solver_for(kBanded)).check_vjp();
}

TEST(Derivatives, OfALinearProgramAlongAQAreTheCpus) {
  const auto batch = planted<double>(Kind::linear, {batch_size(2), 6, 1, 7}, 6);
  const auto curved = planted<double>(Kind::feasible, batch.shape, 6);
  Problem<double> problem = batch.problem();
  problem.Q = {};
  Comparison(problem).check_jvp(curved.problem().Q);
}

TEST(Derivatives, OfSharedInputsAreSummedWithoutTheBadProblems) {
  auto batch = planted<double>(Kind::soft, {batch_size(17), 2, 1, 3}, 3);
  batch.c[2] = std::nan("");
  Problem<double> problem = batch.problem();
  problem.Q = {problem.Q.data, 2, 2};
  problem.G = {problem.G.data, 3, 2};
  problem.lb = problem.ub = {};
  problem.gamma = 0.1;
  problem.ineq_compliance = problem.eq_compliance = 2.0;
  compare(problem);
}

TEST(Derivatives, OfBandedAndSparseProblemsAreTheCpus) {
  compare(Banded<double>(Kind::soft, {batch_size(2), 26, 6, 13}, false).problem());
  compare(Banded<double>(Kind::soft, {2, 300, 20, 100}, true).problem());
}

TEST(Derivatives, OfAProblemTooLargeForSharedMemoryAreTheCpus) {
  const auto batch = planted<double>(Kind::feasible, {1, emulated() ? 72 : 200, 4, 60}, 4);
  Comparison(batch.problem()).check_vjp();
}

}  // namespace
}  // namespace pliant::cuda::testing
