// The reduced Newton system of large dense problems, by cuBLAS and cuSOLVER:
//
//     H = Q + diag(damping) + Jᵀ diag(weight) J = L Lᵀ
//
// J is stored row by row, which to these column-major libraries is Jᵀ.
#include <array>

#include "src/cuda/vendor.hpp"
#include "src/cuda/wave.cuh"

namespace pliant::cuda {
namespace {

using kernels::Operand;
using kernels::Terms;

/// The batched routines take arrays of pointers, here one for each chosen slot.
struct Operands {
  double **q, **j, **weighted, **h;
  double **x, **z, **qx, **value, **reaction, **push;
};

struct Point {
  Slots wave;
  Selection chosen;
  Operand operand;
  PerSlot<double> weighted, h;
  Operands to;

  __device__ void operator()(Index i) const {
    const int slot = chosen[i];
    const SlotQp& qp = wave.qp(slot);
    to.q[i] = wave.q[slot];
    to.j[i] = wave.j[slot];
    to.weighted[i] = weighted[slot];
    to.h[i] = h[slot];
    to.x[i] = operand == Operand::iterate ? qp.x : qp.newton.dx;
    to.z[i] = operand == Operand::iterate ? qp.z : qp.newton.dz;
    to.qx[i] = qp.newton.qx;
    to.value[i] = qp.newton.value;
    to.reaction[i] = qp.newton.reaction;
    to.push[i] = qp.newton.push;
  }
};

/// S becomes Q = S + Sᵀ.
struct Mirror {
  Slots wave;

  __device__ void operator()(int slot, int entry) const {
    const int n = wave.sizes.n;
    const int row = entry / n;
    const int column = entry % n;
    double* q = wave.q[slot];
    if (row == column) q[entry] *= 2;
    if (row > column) q[entry] = q[(column * n) + row];
  }
};

struct ReadDiagonal {
  Slots wave;

  __device__ void operator()(int slot, int c) const {
    wave.qp(slot).newton.q_diagonal[c] = wave.q[slot][(c * wave.sizes.n) + c];
  }
};

struct Weigh {
  Slots wave;
  PerSlot<double> weighted;

  __device__ void operator()(int slot, int entry) const {
    weighted[slot][entry] = wave.qp(slot).newton.weight[entry / wave.sizes.n] * wave.j[slot][entry];
  }
};

/// Adds the rest of H to Jᵀ diag(weight) J, and raises its diagonal by a fraction of itself.
struct Assemble {
  Slots wave;
  PerSlot<double> h;
  Terms terms;
  bool has_rows;
  double raise;

  __device__ void operator()(int slot, int entry) const {
    const SlotQp& qp = wave.qp(slot);
    const int c = entry / wave.sizes.n;
    double total = has_rows ? h[slot][entry] : 0;
    if (terms != Terms::rows) total += wave.q[slot][entry];
    if (c == entry % wave.sizes.n) {
      total += qp.newton.damping[c];
      if (wave.sizes.bounded && terms != Terms::objective) {
        total += qp.newton.weight[qp.bound_row(c)];
      }
      total += raise * kernels::abs(total);
    }
    h[slot][entry] = total;
  }
};

struct ReadOutcome {
  Slots wave;
  Selection chosen;
  const int* info;
  std::uint8_t* failed;
  bool first_try;

  __device__ void operator()(Index i) const {
    failed[chosen[i]] = info[i] != 0 ? 1 : 0;
    if (first_try) wave.qp(chosen[i]).definite = info[i] == 0;
  }
};

/// dx = force − the bounds' push
struct BeginSolve {
  Slots wave;

  __device__ void operator()(int slot, int c) const {
    const SlotQp& qp = wave.qp(slot);
    const double push = wave.sizes.bounded ? qp.newton.push[qp.bound_row(c)] : 0;
    qp.newton.dx[c] = qp.newton.force[c] - push;
  }
};

/// dz = weight ∘ J dx + push, where dz holds J dx for all but the bounds.
struct EndSolve {
  Slots wave;

  __device__ void operator()(int slot, int i) const {
    const kernels::Newton<double>& v = wave.qp(slot).newton;
    const int rows = wave.sizes.rows;
    v.dz[i] = kernels::fma(v.weight[i], i < rows ? v.dz[i] : v.dx[i - rows], v.push[i]);
  }
};

/// The part of a product that needs no matrix.
struct BeginProduct {
  Slots wave;
  Operand operand;

  __device__ void operator()(int slot, int c) const {
    const SlotQp& qp = wave.qp(slot);
    qp.newton.reaction[c] = 0;
    if (!wave.sizes.bounded) return;
    qp.newton.value[qp.bound_row(c)] = operand == Operand::iterate ? qp.x[c] : qp.newton.dx[c];
  }
};

/// A thread for each column of J, then one for each row.
struct Measure {
  Slots wave;

  __device__ void operator()(int slot, int line) const {
    const kernels::Newton<double>& v = wave.qp(slot).newton;
    const double* j = wave.j[slot];
    const int n = wave.sizes.n;
    double largest = 0;
    if (line < n) {
      for (int i = 0; i < wave.sizes.rows; ++i) kernels::grow(largest, j[(i * n) + line] * v.dz[i]);
      v.force[line] = largest;
    } else {
      for (int c = 0; c < n; ++c) kernels::grow(largest, j[((line - n) * n) + c] * v.dx[c]);
      v.push[line - n] = largest;
    }
  }
};

class DenseSystem final : public WaveSystem {
 public:
  explicit DenseSystem(const Sizes& sizes) : n_(sizes.n), rows_(sizes.rows) {}

  /// No limit is documented, but a grid's third dimension has been one in some releases.
  [[nodiscard]] int max_slots() const override { return 65535; }

  void carve(kernels::Arena& arena, int slots) override {
    weighted_ = PerSlot<double>::take(arena, Index{rows_} * n_, slots);
    h_ = PerSlot<double>::take(arena, Index{n_} * n_, slots);
    info_ = arena.take<int>(slots);
    const auto pointers = [&] { return arena.take<double*>(slots); };
    at_ = {pointers(), pointers(), pointers(), pointers(), pointers(),
           pointers(), pointers(), pointers(), pointers(), pointers()};
  }

  void start(const Wave& wave) override {
    blas_.use(wave.stream);
    lapack_.use(wave.stream);
    failed_.reserve(wave.count);
    const Selection distinct{nullptr, wave.q.stride == 0 ? 1 : wave.count};
    launch_slots(Mirror{wave}, distinct, Index{n_} * n_, wave.stream);
    launch_slots(ReadDiagonal{wave}, wave.all(), n_, wave.stream);
  }

  /// cuSOLVER stops at a pivot that rounding has made negative, where our own kernels go on. Such
  /// a matrix is factorised again with a larger diagonal, and refinement makes up the difference.
  void factorise(const Wave& wave, Selection chosen, Terms terms) override {
    constexpr std::array kRaises{2 * kernels::kEpsilon<double>, 1e-14, 1e-12, 1e-9, 1e-6, 1e-3};
    PLIANT_CUDA_CALL(cudaMemsetAsync, failed_.flags(), 0, wave.count, wave.stream);
    for (const double raise : kRaises) {
      assemble(wave, chosen, terms, raise);
      lapack_.potrf(lapack_.handle(), CUBLAS_FILL_MODE_LOWER, n_, at_.h, n_, info_, chosen.count);
      launch_entries(ReadOutcome{wave, chosen, info_, failed_.flags(), raise == kRaises.front()},
                     chosen.count, wave.stream);
      if (terms == Terms::objective) return;  // That only asks whether Q is convex.
      chosen = failed_.select(wave.count, wave.stream);
      if (chosen.count == 0) return;
    }
  }

  void solve(const Wave& wave, Selection chosen) override {
    point(wave, chosen, Operand::step);
    launch_slots(BeginSolve{wave}, chosen, n_, wave.stream);
    times_j(CUBLAS_OP_N, -1, at_.push, 1, at_.x, chosen);
    lapack_.potrs(lapack_.handle(), CUBLAS_FILL_MODE_LOWER, n_, 1, at_.h, n_, at_.x, n_, info_,
                  chosen.count);
    times_j(CUBLAS_OP_T, 1, at_.x, 0, at_.z, chosen);
    launch_slots(EndSolve{wave}, chosen, wave.sizes.limited_rows(), wave.stream);
  }

  void multiply(const Wave& wave, Selection chosen, Operand operand) override {
    point(wave, chosen, operand);
    launch_slots(BeginProduct{wave, operand}, chosen, n_, wave.stream);
    blas_.gemv(blas_.handle(), CUBLAS_OP_N, n_, n_, &kOne, at_.q, n_, at_.x, 1, &kZero, at_.qx, 1,
               chosen.count);
    times_j(CUBLAS_OP_T, 1, at_.x, 0, at_.value, chosen);
    times_j(CUBLAS_OP_N, 1, at_.z, 0, at_.reaction, chosen);
  }

  void measure(const Wave& wave, Selection chosen) override {
    launch_slots(Measure{wave}, chosen, n_ + rows_, wave.stream);
  }

 private:
  static constexpr double kOne = 1;
  static constexpr double kZero = 0;

  void point(const Wave& wave, Selection chosen, Operand operand) const {
    launch_entries(Point{wave, chosen, operand, weighted_, h_, at_}, chosen.count, wave.stream);
  }

  void assemble(const Wave& wave, Selection chosen, Terms terms, double raise) const {
    const bool has_rows = terms != Terms::objective && rows_ > 0;
    point(wave, chosen, Operand::step);
    if (has_rows) {
      launch_slots(Weigh{wave, weighted_}, chosen, Index{rows_} * n_, wave.stream);
      blas_.gemm(blas_.handle(), CUBLAS_OP_N, CUBLAS_OP_T, n_, n_, rows_, &kOne, at_.j, n_,
                 at_.weighted, n_, &kZero, at_.h, n_, chosen.count);
    }
    launch_slots(Assemble{wave, h_, terms, has_rows, raise}, chosen, Index{n_} * n_, wave.stream);
  }

  /// out = alpha · op(Jᵀ) in + beta · out
  void times_j(cublasOperation_t op, double alpha, double* const* in, double beta,
               double* const* out, Selection chosen) const {
    if (rows_ == 0) return;
    blas_.gemv(blas_.handle(), op, n_, rows_, &alpha, at_.j, n_, in, 1, &beta, out, 1,
               chosen.count);
  }

  int n_;
  int rows_;
  Library<Cublas> blas_;
  Library<Cusolver> lapack_;
  Compaction failed_;
  PerSlot<double> weighted_;  ///< diag(weight) J
  PerSlot<double> h_;
  int* info_ = nullptr;
  Operands at_{};
};

}  // namespace

std::unique_ptr<WaveSystem> make_dense_system(const Sizes& sizes) {
  return std::make_unique<DenseSystem>(sizes);
}

}  // namespace pliant::cuda
