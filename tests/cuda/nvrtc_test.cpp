// The real compiler, its cache and the search for it. None of this needs a device.
#include <cuda_runtime_api.h>
#include <gmock/gmock.h>

#include <cstdlib>
#include <filesystem>
#include <fstream>

#include "src/cuda/fixed/layouts.hpp"
#include "src/cuda/fixed/nvrtc.hpp"
#include "src/cuda/library_folders.hpp"
#include "tests/cuda/families.hpp"

namespace pliant::cuda::testing {
namespace {

namespace fs = std::filesystem;
using fixed::Job;
using ::testing::HasSubstr;
using ::testing::Not;

constexpr Limits kAda{128, 1536, 24, 100 << 10, 99 << 10, 1 << 10};

class Nvrtc : public ::testing::Test {
 protected:
  void SetUp() override {
    if (CUDART_VERSION < 12080) GTEST_SKIP() << "specialised kernels need CUDA 12.8";
    fs::remove_all(cache_);
    setenv("PLIANT_CACHE", cache_.c_str(), 1);  // NOLINT(concurrency-mt-unsafe)
  }

  static fixed::Recipe recipe(const Specimen& of, Job job, bool in_float) {
    return fixed::best_layout({of.family, job, in_float}, kAda);
  }

  fs::path cache_ = fs::current_path() / "nvrtc_cache";
};

TEST_F(Nvrtc, MakesKernelsForSmallProblemsWithNoBarrierOrStack) {
  for (const Job job : {Job::follow, Job::finish, Job::settle}) {
    std::string report;
    fixed::machine_code(recipe(kSmall, job, true), 89, &report);
    EXPECT_THAT(report, HasSubstr("used 0 barriers"));
    EXPECT_THAT(report, Not(::testing::ContainsRegex("[1-9][0-9]* bytes (stack|spill)")));
  }
}

TEST_F(Nvrtc, MakesKernelsForFloat64AndForBands) {
  for (const auto& each :
       {recipe(kCrowded, Job::finish, false), recipe(kBanded, Job::tangent, false)}) {
    EXPECT_THAT(fixed::machine_code(each, 120), HasSubstr(fixed::kKernelName));
  }
}

TEST_F(Nvrtc, IsAskedOnceUnlessTheCacheIsDamaged) {
  const fixed::Recipe small = recipe(kSmall, Job::follow, true);
  const auto compiles = [&](int architecture) {
    std::string report;
    EXPECT_THAT(fixed::machine_code(small, architecture, &report),
                ::testing::StartsWith("\177ELF"));
    return !report.empty();
  };
  EXPECT_TRUE(compiles(75));
  EXPECT_FALSE(compiles(75));
  const fs::path file = fs::directory_iterator(cache_)->path();
  fs::resize_file(file, fs::file_size(file) - 1);
  EXPECT_TRUE(compiles(75));
  EXPECT_FALSE(compiles(75));
  EXPECT_THROW(compiles(11), fixed::NoCompiler);
}

TEST(Libraries, AreFoundWherePipInstallsThem) {
  const fs::path packages = fs::current_path() / "site-packages" / "nvidia";
  fs::create_directories(packages / "cu13" / "lib");
  fs::copy_file(PLIANT_SOME_LIBRARY, packages / "cu13" / "lib" / "libpliant_pip.so.13",
                fs::copy_options::overwrite_existing);
  EXPECT_EQ(open_library("libpliant_pip.so.13"), nullptr);
  add_package_folder(packages);
  EXPECT_NE(open_library("libpliant_pip.so.13"), nullptr);
}

}  // namespace
}  // namespace pliant::cuda::testing
