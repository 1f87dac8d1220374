// cuBLAS's batched products and cuSOLVER's batched Cholesky. Matrices are column-major.
#include <cublas_v2.h>
#include <cusolverDn.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <set>
#include <stdexcept>

#include "src/cuda/loader.hpp"
#include "tests/cuda/emulator/stand_ins.hpp"

// NOLINTBEGIN(readability-identifier-naming): the headers leave these opaque.
struct cublasContext : emulator::Context {};
struct cusolverDnContext : emulator::Context {};
// NOLINTEND(readability-identifier-naming)

namespace emulator {
namespace {

/// No limit is documented, but a grid's third dimension has been one in some releases.
constexpr int kMaxBatch = 65535;

template <class T>
struct Matrix {
  T* data;
  std::ptrdiff_t leading;
  bool transposed;

  T& operator()(int i, int j) const {
    return transposed ? data[j + (i * leading)] : data[i + (j * leading)];
  }
};

/// The matrices of one argument: a device array of device pointers. `rows` and `cols` are those of
/// the operand after any transposition.
template <class T>
struct Batch {
  T* const* pointers;
  int rows;
  int cols;
  int leading;
  bool transposed = false;

  [[nodiscard]] int stored_rows() const { return transposed ? cols : rows; }
  [[nodiscard]] int stored_cols() const { return transposed ? rows : cols; }
  [[nodiscard]] bool valid() const {
    return rows >= 0 && cols >= 0 && leading >= std::max(1, stored_rows());
  }

  Matrix<T> operator[](int i) const {
    require_device_memory(static_cast<const void*>(pointers + i), sizeof(T*), "a pointer array");
    const auto size = (std::ptrdiff_t{leading} * (stored_cols() - 1)) + stored_rows();
    if (rows > 0 && cols > 0) require_device_memory(pointers[i], size * sizeof(T), "an operand");
    if (reinterpret_cast<std::uintptr_t>(pointers[i]) % 16 != 0) {
      fault("an operand of a batched routine is not aligned to 16 bytes");
    }
    return {pointers[i], leading, transposed};
  }

  void require_distinct(int count) const {
    std::set<T*> seen;
    for (int i = 0; i < count; ++i) {
      if (!seen.insert((*this)[i].data).second) fault("two outputs of a batch are the same");
    }
  }
};

bool valid_count(int count) { return count >= 0 && count <= kMaxBatch; }

/// C = alpha·AB + beta·C. With beta = 0, C is not read.
template <class T>
cublasStatus_t multiply(const char* name, cublasHandle_t handle, T alpha, Batch<const T> a,
                        Batch<const T> b, T beta, Batch<T> c, int count) {
  if (!a.valid() || !b.valid() || !c.valid() || !valid_count(count)) {
    return CUBLAS_STATUS_INVALID_VALUE;
  }
  return submit<cublasStatus_t>(name, *handle, [=] {
    c.require_distinct(count);
    for (int item = 0; item < count; ++item) {
      const Matrix<const T> left = a[item];
      const Matrix<const T> right = b[item];
      const Matrix<T> out = c[item];
      if (out.data == left.data || out.data == right.data) fault("a product is made in place");
      for (int j = 0; j < c.cols; ++j) {
        for (int i = 0; i < c.rows; ++i) {
          T sum = 0;
          for (int k = a.cols - 1; k >= 0; --k) sum += left(i, k) * right(k, j);
          out(i, j) = (alpha * sum) + (beta == 0 ? 0 : beta * out(i, j));
        }
      }
    }
  });
}

template <class T>
cublasStatus_t gemm(cublasHandle_t handle, cublasOperation_t op_a, cublasOperation_t op_b, int m,
                    int n, int k, const T* alpha, const T* const* a, int lda, const T* const* b,
                    int ldb, const T* beta, T* const* c, int ldc, int count) {
  return multiply<T>("gemmBatched", handle, host_scalar(alpha), {a, m, k, lda, op_a != CUBLAS_OP_N},
                     {b, k, n, ldb, op_b != CUBLAS_OP_N}, host_scalar(beta), {c, m, n, ldc}, count);
}

template <class T>
cublasStatus_t gemv(cublasHandle_t handle, cublasOperation_t op, int m, int n, const T* alpha,
                    const T* const* a, int lda, const T* const* x, int x_step, const T* beta,
                    T* const* y, int y_step, int count) {
  if (m == 0 || n == 0) return CUBLAS_STATUS_SUCCESS;  // As in BLAS, y is then left as it was.
  const bool transposed = op != CUBLAS_OP_N;
  if (transposed) std::swap(m, n);
  return multiply<T>("gemvBatched", handle, host_scalar(alpha), {a, m, n, lda, transposed},
                     {x, n, 1, x_step, true}, host_scalar(beta), {y, m, 1, y_step, true}, count);
}

/// The other triangle is the routines' scratch.
template <class T>
void clobber_upper(Matrix<T> lower, int n) {
  for (int j = 0; j < n; ++j) {
    for (int i = 0; i < j; ++i) lower(i, j) = std::numeric_limits<T>::quiet_NaN();
  }
}

/// Returns the order of the first leading minor that is not positive, or 0.
template <class T>
int cholesky(Matrix<T> a, int n) {
  for (int j = 0; j < n; ++j) {
    for (int i = j; i < n; ++i) {
      T rest = a(i, j);
      for (int k = 0; k < j; ++k) rest -= a(i, k) * a(j, k);
      if (i == j && !(rest > 0)) return j + 1;
      a(i, j) = i == j ? std::sqrt(rest) : rest / a(j, j);
    }
  }
  return 0;
}

template <class T>
cusolverStatus_t potrf(cusolverDnHandle_t handle, cublasFillMode_t triangle, int n, T** matrices,
                       int lda, int* info, int count) {
  const Batch<T> a{matrices, n, n, lda, triangle == CUBLAS_FILL_MODE_UPPER};
  if (!a.valid() || count < 1 || !valid_count(count)) return CUSOLVER_STATUS_INVALID_VALUE;
  return submit<cusolverStatus_t>("potrfBatched", *handle, [=] {
    require_device_memory(info, count * sizeof(int), "infoArray");
    a.require_distinct(count);
    for (int item = 0; item < count; ++item) {
      info[item] = cholesky(a[item], n);
      clobber_upper(a[item], n);
      if (info[item] != 0) a[item](0, 0) = std::numeric_limits<T>::quiet_NaN();
    }
    counters().factorised_matrices += count;
  });
}

template <class T>
void substitute(Matrix<T> lower, Matrix<T> x, int n) {
  for (int i = 0; i < n; ++i) {
    for (int k = 0; k < i; ++k) x(i, 0) -= lower(i, k) * x(k, 0);
    x(i, 0) /= lower(i, i);
  }
  for (int i = n - 1; i >= 0; --i) {
    for (int k = i + 1; k < n; ++k) x(i, 0) -= lower(k, i) * x(k, 0);
    x(i, 0) /= lower(i, i);
  }
}

template <class T>
cusolverStatus_t potrs(cusolverDnHandle_t handle, cublasFillMode_t triangle, int n, int sides,
                       T** factors, int lda, T** vectors, int ldb, int* info, int count) {
  const Batch<T> a{factors, n, n, lda, triangle == CUBLAS_FILL_MODE_UPPER};
  const Batch<T> b{vectors, n, 1, ldb};
  if (sides != 1 || !a.valid() || !b.valid() || count < 1 || !valid_count(count)) {
    return CUSOLVER_STATUS_INVALID_VALUE;
  }
  return submit<cusolverStatus_t>("potrsBatched", *handle, [=] {
    require_device_memory(info, sizeof(int), "info");
    *info = 0;  // One number for the whole batch, and only about the arguments.
    a.require_distinct(count);
    b.require_distinct(count);
    for (int item = 0; item < count; ++item) {
      substitute(a[item], b[item], n);
      clobber_upper(a[item], n);
    }
  });
}

}  // namespace

Functions dense_functions() {
  return {PLIANT_STAND_IN(cublasCreate_v2, create),
          PLIANT_STAND_IN(cublasDestroy_v2, destroy),
          PLIANT_STAND_IN(cublasSetStream_v2, set_stream),
          PLIANT_STAND_IN(cublasDgemmBatched, gemm),
          PLIANT_STAND_IN(cublasDgemvBatched, gemv),
          PLIANT_STAND_IN(cusolverDnCreate, create),
          PLIANT_STAND_IN(cusolverDnDestroy, destroy),
          PLIANT_STAND_IN(cusolverDnSetStream, set_stream),
          PLIANT_STAND_IN(cusolverDnDpotrfBatched, potrf),
          PLIANT_STAND_IN(cusolverDnDpotrsBatched, potrs)};
}

}  // namespace emulator

void* pliant::cuda::find_function(const char* library, int /*version*/, const char* name) {
  const std::string_view which = library;
  const emulator::Functions functions = which == "cuda"       ? emulator::driver_functions()
                                        : which == "cusparse" ? emulator::sparse_functions()
                                                              : emulator::dense_functions();
  if (!functions.contains(name)) throw std::runtime_error(std::string(name) + " has no stand-in");
  return functions.at(name);
}
