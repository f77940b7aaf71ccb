# Shared by the scripts: installs what is missing, and builds.
# shellcheck shell=bash

root="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"
cd "$root" || exit

library_packages=(g++ cmake ninja-build libeigen3-dev libfmt-dev libtomlplusplus-dev libcli11-dev
  nlohmann-json3-dev librandom123-dev libmatio-dev libmuparser-dev libhowardhinnant-date-dev
  libnlopt-dev zlib1g-dev libzip-dev libpugixml-dev libhdf5-dev libhwy-dev libboost-dev)
test_packages=(libgtest-dev libgmock-dev libboost-context-dev libopenmpi-dev openmpi-bin)
python_packages=(python3-dev python3-venv)
manual_packages=("mkdocs<2" mkdocs-material latex2mathml)
oldest_gpu=75

install_packages() {
  if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian or Ubuntu, so make sure of the equivalents of: $*" >&2
    return
  fi
  local package missing=() as_root=()
  for package in "$@"; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  echo "Installing with apt: ${missing[*]}" >&2
  ((EUID == 0)) || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# configure FOLDER [CMAKE ARGUMENT]...
configure() {
  local folder="$1" first=()
  shift
  if [[ ! -f "$folder/CMakeCache.txt" ]]; then
    first=(-G Ninja --no-warn-unused-cli)
    # Each GPU architecture adds a minute to the build. A machine without a GPU runs none of that code,
    # so it compiles for the oldest alone, whose PTX also serves every later GPU.
    nvidia-smi -L &>/dev/null || first+=(-DCMAKE_CUDA_ARCHITECTURES="${CUDAARCHS:-$oldest_gpu}")
  fi
  cmake -S . -B "$folder" "${first[@]}" "$@"
}

# build FOLDER [TARGET]...
build() {
  local folder="$1"
  shift
  cmake --build "$folder" --parallel "$(nproc)" --target "${@:-all}"
}

# make_venv FOLDER [PACKAGE]...
make_venv() {
  local folder="$1"
  shift
  [[ -x "$folder/bin/python" ]] || /usr/bin/python3 -m venv "$folder"
  echo "Installing with pip, in $folder: $*" >&2
  "$folder/bin/pip" install --quiet "$@"
}
