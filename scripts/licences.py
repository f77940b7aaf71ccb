"""Gathers the licences of the libraries in a wheel or in the GPU bundle.

Usage: licences.py FOLDER LIBRARY...

The licences come from the Debian packages that the libraries were taken from.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

# These packages are compiled into the code, so no library file shows that they are used.
COMPILED_IN = (
    "libeigen3-dev",
    "libcli11-dev",
    "nlohmann-json3-dev",
    "librandom123-dev",
    "libhowardhinnant-date-dev",
    "libboost-dev",
)

CUDA_NOTICE = """\
The CUDA module contains code from Thrust, CUB and libcu++, which are part of NVIDIA's CUDA Core
Compute Libraries, and from NVIDIA's NVTX. Their headers carry the notices below. Thrust is under
the Apache License 2.0, and libcu++ and NVTX under that licence with LLVM's exceptions; LICENSE has
its text. CUB is under the BSD licence that its notice gives.
"""
CUDA_HEADERS = (
    "thrust/sort.h",
    "cub/device/device_radix_sort.cuh",
    "cuda/std/version",
    "nvtx3/nvToolsExt.h",
)


def output_of(*command: str | Path) -> str:
    return subprocess.run(command, check=True, text=True, stdout=subprocess.PIPE).stdout.strip()


def package_of(bundled: Path) -> str:
    """Returns the Debian package of a library, ignoring the hash that auditwheel adds to names."""
    name = re.sub(r"-[0-9a-f]{8}(?=\.)", "", bundled.name, count=1)
    found = output_of("dpkg-query", "--search", f"*/{name}").splitlines()
    # A library of another architecture may have the same name.
    return min((line.partition(":")[0] for line in found), key=len)


def notice_of(package: str) -> bytes:
    notice = Path("usr/share/doc", package, "copyright")
    if ("/" / notice).exists():
        return ("/" / notice).read_bytes()
    # Slim systems do not install copyright notices, so the package is downloaded.
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run(["apt-get", "download", "-qq", package], check=True, cwd=scratch)
        output_of("dpkg-deb", "--extract", next(Path(scratch).glob("*.deb")), scratch)
        return (scratch / notice).read_bytes()


def cuda_notices() -> str:
    """Returns the notices at the top of the toolkit's headers, so that they match this build."""
    include = Path(shutil.which("nvcc") or "/usr/local/cuda/bin/nvcc").parents[1] / "include"
    folders = [
        include / "cccl",
        include,
        Path("/usr/local/cuda/include/cccl"),
        Path("/usr/local/cuda/include"),
    ]
    text = CUDA_NOTICE
    for name in CUDA_HEADERS:
        header = next(folder / name for folder in folders if (folder / name).exists())
        text += f"\n{name}:\n{re.split(r'(?m)^#', header.read_text('utf-8'))[0].strip()}\n"
    return text


def write_licences(folder: Path, libraries: Iterable[Path], with_cuda: bool) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    lines = [
        "Each is unchanged but for its name and its run path, and `apt-get source SOURCE` fetches",
        "its source.",
        "",
    ]
    for name, package in [
        *((file.name, package_of(file)) for file in sorted(libraries)),
        *(("compiled in", package) for package in COMPILED_IN),
    ]:
        source = output_of(
            "dpkg-query", "--show", "--showformat=${source:Package}=${source:Version}\n", package
        )
        lines.append(f"{name}: {package}.txt, source {source.splitlines()[0]}")
        notice = notice_of(package)
        (folder / f"{package}.txt").write_bytes(notice)
        for common in set(re.findall(rb"/usr/share/common-licenses/[\w.-]*\w", notice)):
            if Path(common.decode()).is_file():
                shutil.copy(common.decode(), folder)
    if with_cuda:
        lines.append("compiled in: Thrust, CUB, libcu++ and NVTX, in nvidia-cccl.txt")
        (folder / "nvidia-cccl.txt").write_text(cuda_notices(), "utf-8")
    (folder / "README.txt").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    write_licences(Path(sys.argv[1]), map(Path, sys.argv[2:]), with_cuda=True)
