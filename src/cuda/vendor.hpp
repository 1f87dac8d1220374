// The routines that we take from cuBLAS, cuSOLVER and cuSPARSE, typed by the toolkit's headers.
#pragma once

#include <cublas_v2.h>
#include <cusolverDn.h>
#include <cusparse.h>

#include "src/cuda/routine.hpp"

namespace pliant::cuda {

struct Cublas {
  static constexpr const char* kLibrary = "cublas";
  static constexpr int kVersion = CUBLAS_VER_MAJOR;
  using Handle = cublasHandle_t;

  PLIANT_ROUTINE(create, cublasCreate_v2);
  PLIANT_ROUTINE(destroy, cublasDestroy_v2);
  PLIANT_ROUTINE(set_stream, cublasSetStream_v2);
  PLIANT_ROUTINE(gemm, cublasDgemmBatched);
  PLIANT_ROUTINE(gemv, cublasDgemvBatched);
};

struct Cusolver {
  static constexpr const char* kLibrary = "cusolver";
  static constexpr int kVersion = CUSOLVER_VER_MAJOR;
  using Handle = cusolverDnHandle_t;

  PLIANT_ROUTINE(create, cusolverDnCreate);
  PLIANT_ROUTINE(destroy, cusolverDnDestroy);
  PLIANT_ROUTINE(set_stream, cusolverDnSetStream);
  PLIANT_ROUTINE(potrf, cusolverDnDpotrfBatched);
  PLIANT_ROUTINE(potrs, cusolverDnDpotrsBatched);
};

struct Cusparse {
  static constexpr const char* kLibrary = "cusparse";
  static constexpr int kVersion = CUSPARSE_VER_MAJOR;
  using Handle = cusparseHandle_t;

  PLIANT_ROUTINE(create, cusparseCreate);
  PLIANT_ROUTINE(destroy, cusparseDestroy);
  PLIANT_ROUTINE(set_stream, cusparseSetStream);
  PLIANT_ROUTINE(create_csr, cusparseCreateCsr);
  PLIANT_ROUTINE(destroy_matrix, cusparseDestroySpMat);
  PLIANT_ROUTINE(create_vector, cusparseCreateDnVec);
  PLIANT_ROUTINE(destroy_vector, cusparseDestroyDnVec);
  PLIANT_ROUTINE(spmv_buffer_size, cusparseSpMV_bufferSize);
  PLIANT_ROUTINE(spmv, cusparseSpMV);
};

#undef PLIANT_ROUTINE

/// A loaded library, with a handle for the device that was current when it was made.
template <class Routines>
class Library : public Routines {
 public:
  Library() { this->create(&handle_); }
  Library(const Library&) = delete;
  Library& operator=(const Library&) = delete;
  ~Library() { this->destroy.unchecked(handle_); }

  [[nodiscard]] typename Routines::Handle handle() const { return handle_; }
  void use(cudaStream_t stream) const { this->set_stream(handle_, stream); }

 private:
  typename Routines::Handle handle_ = nullptr;
};

}  // namespace pliant::cuda
