"""Makes a wheel self-contained: repair_wheel.py WHEEL FOLDER. scripts/wheel calls it.

auditwheel copies in the system's libraries, but for NVIDIA's. Their licences come from the Debian
packages that they were taken from.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

NVIDIA = ("libcuda", "libcublas", "libcusolver", "libcusparse", "libnvJitLink")
# These leave no library behind, as they are compiled in.
COMPILED_IN = (
    "libeigen3-dev",
    "libcli11-dev",
    "nlohmann-json3-dev",
    "librandom123-dev",
    "libhowardhinnant-date-dev",
)
CUDA_MODULE = "deepcgs/libdeepcgs_cuda.so"


def output_of(*command: str | Path) -> str:
    return subprocess.run(command, check=True, text=True, stdout=subprocess.PIPE).stdout.strip()


def unpacked(wheel: Path, folder: Path) -> Path:
    output_of("wheel", "unpack", "--dest", folder, wheel)
    return next(folder.iterdir())


def package_of(bundled: Path) -> str:
    """auditwheel has put a hash into the library's name."""
    name = re.sub(r"-[0-9a-f]{8}(?=\.)", "", bundled.name, count=1)
    return output_of("dpkg-query", "--search", f"*/{name}").partition(":")[0]


def add_licences(tree: Path) -> None:
    folder = next(tree.glob("*.dist-info")) / "licenses" / "bundled"
    folder.mkdir(parents=True)
    libraries = {file.name: package_of(file) for file in sorted(tree.glob("deepcgs.libs/*"))}
    lines = [
        "Each is unchanged but for its name, and `apt-get source SOURCE` fetches its source.",
        "",
    ]
    for name, package in [
        *libraries.items(),
        *(("compiled in", package) for package in COMPILED_IN),
    ]:
        source = output_of(
            "dpkg-query", "--show", "--showformat=${source:Package}=${source:Version}\n", package
        )
        lines.append(f"{name}: {package}.txt, source {source.splitlines()[0]}")
        notice = Path("/usr/share/doc", package, "copyright")
        if not notice.exists():
            # Slim systems install no notices.
            notice = notice_from_archive(package, tree.parent.parent)
        shutil.copy(notice, folder / f"{package}.txt")
        for common in set(
            re.findall(r"/usr/share/common-licenses/[\w.-]*\w", notice.read_text(errors="replace"))
        ):
            if Path(common).is_file():
                shutil.copy(common, folder)
    (folder / "README.txt").write_text("\n".join(lines) + "\n")


def notice_from_archive(package: str, scratch: Path) -> Path:
    subprocess.run(["apt-get", "download", "-qq", package], check=True, cwd=scratch)
    output_of("dpkg-deb", "--extract", next(scratch.glob(f"{package}_*.deb")), scratch / "packages")
    return scratch / "packages/usr/share/doc" / package / "copyright"


def main(wheel: Path, destination: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        excluded = [word for library in NVIDIA for word in ("--exclude", f"{library}*")]
        output_of("auditwheel", "repair", *excluded, "--wheel-dir", scratch / "repaired", wheel)
        plain = unpacked(wheel, scratch / "plain")
        tree = unpacked(next((scratch / "repaired").iterdir()), scratch / "tree")
        # The repair drops the run paths by which the core finds the CUDA module, and that NVIDIA's.
        if (plain / CUDA_MODULE).exists():
            shutil.copy(plain / CUDA_MODULE, tree / CUDA_MODULE)
            core = next(tree.glob("deepcgs/_core*.so"))
            output_of(
                "patchelf", "--force-rpath", "--set-rpath", "$ORIGIN:$ORIGIN/../deepcgs.libs", core
            )
        else:
            print("nvcc was not used, so this wheel has no CUDA module", file=sys.stderr)
        add_licences(tree)
        destination.mkdir(exist_ok=True)
        print(output_of("wheel", "pack", "--dest-dir", destination, tree))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
