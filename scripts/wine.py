"""Install irsexp's wheel into Windows' own Python under Wine, and run the parts of check_windows.py there.

    .venv/bin/python scripts/wine.py WORK [PART...]

WORK is a folder that is kept. The part `python` fetches Windows' Python and the libraries, and `wheel` installs this
checkout. Without parts, both run and then all checks. It needs Linux, micromamba, iproute2, and Debian's wine, wine64
and gcc-mingw-w64-x86-64-win32. Wine runs with no network but loopback, and ends with the script.
"""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

from check_windows import PARTS
from namespace import run_alone

CHECKOUT = Path(__file__).resolve().parents[1]
# Microsoft's own C and C++ libraries, which come with this Python. JAX crashes with Wine's versions of them.
RUNTIMES = "ucrtbase,concrt140,msvcp140,msvcp140_1,msvcp140_2,msvcp140_atomic_wait,vcruntime140,vcruntime140_1"
# Modules that are written in Rust need this function, which Wine 8 lacks.
PROCESS_PRNG = """
#include <windows.h>
BOOLEAN NTAPI SystemFunction036(PVOID, ULONG);
__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE data, SIZE_T size) { return SystemFunction036(data, size); }
"""


def run(*command: str | Path, **options) -> None:
    subprocess.run(command, check=True, **options)


def fetch_python(folder: Path) -> None:
    if not (folder / "python.exe").exists():
        run("micromamba", "create", "-yqp", folder, "-c", "conda-forge", "--platform=win-64", "python=3.11")
    target = ["--target", folder / "Lib/site-packages", "--python-platform=x86_64-pc-windows-msvc"]
    wanted = ["pip", "-r", CHECKOUT / "pyproject.toml", "-c", CHECKOUT / "constraints.txt", "--only-binary=:all:"]
    wanted += ["--compile-bytecode"]  # as pip does; without it, Ray gives up on its own slow start
    run(sys.executable, "-m", "uv", "pip", "install", "-q", "--no-config", "--python-version=3.11", *target, *wanted)
    library = ["-shared", "-o", folder / "bcryptprimitives.dll", "-xc", "-", "-ladvapi32"]
    run("x86_64-w64-mingw32-gcc", *library, input=PROCESS_PRNG.encode())


def on_drive(path: Path) -> str:
    return "Z:" + str(path).replace("/", "\\")


def wine(*command: str | Path) -> None:
    """Windows' Python needs pipes here. It does not start on Linux's terminals and files."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(["wine", *command], **pipes) as process:
        for line in process.stdout:
            print(line.decode(errors="replace").rstrip(), flush=True)
    if process.returncode:
        sys.exit(process.returncode)


def install_wheel(work: Path) -> None:
    """Install it as a user would, into a virtual environment. That borrows the libraries."""
    shutil.rmtree(work / "dist", ignore_errors=True)
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", work / "dist", cwd=CHECKOUT)
    if not (work / "venv").exists():
        wine("winecfg", "-v", "win10")
        wine(
            work / "python/python.exe", "-m", "venv", "--system-site-packages", "--without-pip", on_drive(work / "venv")
        )
    wheel = on_drive(next(work.glob("dist/*.whl")))
    wine(
        work / "venv/Scripts/python.exe", "-m", "pip", "install", "--no-index", "--no-deps", "--force-reinstall", wheel
    )


def main() -> None:
    everything = ["python", "wheel", *PARTS]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("work", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(everything))
    arguments = parser.parse_args()
    work, parts = arguments.work.resolve(), arguments.parts or everything
    if unknown := set(parts) - set(everything):
        parser.error(f"there is no part {unknown.pop()}")
    if "python" in parts:
        fetch_python(work / "python")
    if not (parts := [part for part in parts if part != "python"]):
        return
    sys.argv[1:] = [str(work), *parts]
    run_alone()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each launch would compile its imports again
    os.environ.update(
        WINEPREFIX=str(work / "prefix"),
        WINEDEBUG="-all",
        WINEDLLOVERRIDES=f"mscoree=;mshtml=;winedbg.exe=;winemenubuilder.exe=;{RUNTIMES}=n,b",
        WINEPATH=";".join(on_drive(work / each) for each in ("venv/Scripts", "python", "python/Library/bin")),
        LC_ALL="C.UTF-8",
    )
    try:
        for part in parts:
            print(f"\n=== {part}, at a load of {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores", flush=True)
            if part == "wheel":
                install_wheel(work)
            else:
                wine(work / "venv/Scripts/python.exe", on_drive(CHECKOUT / "scripts/check_windows.py"), part)
    finally:
        subprocess.run(["wineserver", "-k"], check=False)  # it ends only the programs of this WINEPREFIX


if __name__ == "__main__":
    main()
