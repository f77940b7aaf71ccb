"""Makes a wheel self-contained: repair_wheel.py WHEEL FOLDER. scripts/wheel calls it.

auditwheel copies the system libraries that the wheel needs into it, except for NVIDIA's.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

from licences import output_of, write_licences

NVIDIA = ("libcuda", "libcublas", "libcusolver", "libcusparse", "libnvJitLink")
CUDA_MODULE = "deepcgs/libdeepcgs_cuda.so"


def unpacked(wheel: Path, folder: Path) -> Path:
    output_of("wheel", "unpack", "--dest", folder, wheel)
    return next(folder.iterdir())


def match_cuda_extra(tree: Path) -> None:
    """Makes the `cuda` extra install the libraries of the toolkit that built the module."""
    if "libcudart.so.12" not in output_of("patchelf", "--print-needed", tree / CUDA_MODULE):
        return
    metadata = next(tree.glob("*.dist-info")) / "METADATA"
    text = re.sub(r'Requires-Dist: .*extra == "cuda"\n', "", metadata.read_text("utf-8"))
    text = re.sub(r'(Requires-Dist: .*extra == )"cuda12"\n', r'\g<0>\1"cuda"\n', text)
    metadata.write_text(text, "utf-8")


def main(wheel: Path, destination: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        excluded = [word for library in NVIDIA for word in ("--exclude", f"{library}*")]
        output_of("auditwheel", "repair", *excluded, "--wheel-dir", scratch / "repaired", wheel)
        plain = unpacked(wheel, scratch / "plain")
        tree = unpacked(next((scratch / "repaired").iterdir()), scratch / "tree")
        # auditwheel drops two run paths that are needed. The core finds the CUDA module by one, and
        # the module finds NVIDIA's libraries by the other.
        if (plain / CUDA_MODULE).exists():
            shutil.copy(plain / CUDA_MODULE, tree / CUDA_MODULE)
            core = next(tree.glob("deepcgs/_core*.so"))
            output_of(
                "patchelf", "--force-rpath", "--set-rpath", "$ORIGIN:$ORIGIN/../deepcgs.libs", core
            )
            match_cuda_extra(tree)
        else:
            print("nvcc was not used, so this wheel has no CUDA module", file=sys.stderr)
        write_licences(
            next(tree.glob("*.dist-info")) / "licenses" / "bundled",
            tree.glob("deepcgs.libs/*"),
            with_cuda=(plain / CUDA_MODULE).exists(),
        )
        destination.mkdir(exist_ok=True)
        print(output_of("wheel", "pack", "--dest-dir", destination, tree))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
