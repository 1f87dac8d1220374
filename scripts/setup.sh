# Sourced by the other scripts. Installs what is missing, and keeps Python packages in .venv.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# Builds of the same sources in different folders share their object files.
export CCACHE_BASEDIR=$PWD CCACHE_NOHASHDIR=1
export CXX=${CXX:-c++} # Or pip would call the same compiler by another name.
export CMAKE_CXX_COMPILER_LAUNCHER=ccache CMAKE_CUDA_COMPILER_LAUNCHER=ccache
export CMAKE_GENERATOR=Ninja CMAKE_BUILD_PARALLEL_LEVEL=${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}
export PIP_DISABLE_PIP_VERSION_CHECK=1

step() { printf '\n== %s (%d:%02d)\n' "$*" $((SECONDS / 60)) $((SECONDS % 60)); }

need_debian() {
  local package missing=() as_root=()
  if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian, so nothing is installed. Needed: $*" >&2
    return
  fi
  for package; do
    [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  step "Installing ${missing[*]}"
  ((EUID == 0)) || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# Jobs take turns with the environment. Most modules are never imported, so none is compiled ahead.
need_python() { flock "$VIRTUAL_ENV" python -m pip install --quiet --no-compile "$@"; }

# configure FOLDER [OPTION...]
configure() { cmake -S . -B "$@" -DPython_EXECUTABLE="$(command -v python)" --log-level=WARNING; }

# Everything that the tests and the linters build.
configure_everything() {
  [[ -z ${PLIANT_CONFIGURED:-} ]] || return 0 # Parts that run side by side must not redo it.
  need_debian libgtest-dev libgmock-dev libbenchmark-dev libboost-context-dev git
  need_python nanobind jaxlib
  configure build/release -DPLIANT_PYTHON=ON -DPLIANT_TESTS=ON -DPLIANT_BENCH=ON
  export PLIANT_CONFIGURED=1
}

# The package for the CPU alone, to be run from the checkout.
build_package() {
  step "Building Pliant"
  need_python numpy nanobind jaxlib
  configure build/package -DPLIANT_PYTHON=ON -DPLIANT_CUDA=OFF
  rm -f python/pliant/_core.*.so # It may come from another build folder.
  cmake --build build/package --target _core
  export PYTHONPATH=$PWD/python
}

need_debian g++ cmake ninja-build ccache libeigen3-dev python3-dev python3-venv
if [[ -z ${VIRTUAL_ENV:-} ]]; then
  [[ -x .venv/bin/pip ]] || python3 -m venv .venv
  export VIRTUAL_ENV=$PWD/.venv PATH=$PWD/.venv/bin:$PATH
fi
