"""Install hidx's wheel as a user would, and run the main jobs.

    python scripts/check_install.py WORK_DIR [newest] [lowest] [read_only] [platforms]

newest     a fresh environment with the newest dependencies
lowest     one with the lowest versions that pyproject.toml allows
read_only  the first of these, with neither it nor the home folder writable
platforms  wheels of every dependency exist for Linux, macOS and Windows

It needs `uv` on the PATH, a package index, a POSIX system, and some 6 GB in WORK_DIR.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROJECT = ROOT / "pyproject.toml"
PYTHON = "3.11"  # the lowest that hidx allows, and so the one that old wheels were built for
STARTER = ["init first", "run first.toml"]
JOBS = [
    *STARTER,
    "list",
    "run survey",
    "run signals",
    "run paper",
    "validate stores/paper/toy_fit_A.nc",
    "export stores/paper/limits_A.nc -o limits.zip",
    "fit stores/paper/response.nc stores/paper/mock_A.nc --workers 1 -o fit.nc",
    "to-pyhf stores/paper/response.nc sensei-2020 --m-chi 50 --sigma-e 1e-37 -o workspace.json",
]
HAS_TENSORFLOW = {
    "x86_64-manylinux_2_28": True,
    "aarch64-manylinux_2_28": True,
    "aarch64-apple-darwin": True,
    "x86_64-pc-windows-msvc": True,
    "x86_64-apple-darwin": False,
    "aarch64-pc-windows-msvc": False,
}
# Root writes whatever the permissions say, unless it gives that power up.
AS_A_USER = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []


def uv(*arguments: object) -> str:
    return subprocess.check_output(["uv", "--quiet", *map(str, arguments)], text=True)


def require(condition: object, problem: str) -> None:
    if not condition:
        sys.exit(f"FAILED: {problem}")


def install(venv: Path, resolution: str) -> None:
    """The dependencies come from pyproject.toml, since `lowest-direct` stops at a wheel."""
    dist = venv.with_name(f"{venv.name}-dist")
    shutil.rmtree(dist, ignore_errors=True)
    uv("build", "--wheel", "--out-dir", dist, ROOT)
    uv("venv", "--clear", "--python", PYTHON, venv)
    # Copies, so that making one environment read-only leaves the others alone.
    options = ["--python", venv, "--link-mode", "copy", "--only-binary", ":all:"]
    uv("pip", "install", *options, "--resolution", resolution, "--requirements", PROJECT)
    uv("pip", "install", *options, "--no-deps", *dist.glob("*.whl"))


def run_jobs(venv: Path, jobs: list[str], home: Path) -> dict[str, str]:
    """Run commands in an empty folder, with no setting of this shell. Returns each one's stderr."""
    logs = {}
    home.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        for job in jobs:
            print(f"{venv.name}: hidx {job}", flush=True)
            done = subprocess.run(
                [*AS_A_USER, venv / "bin/hidx", *job.split()],
                cwd=folder,
                env={"HOME": str(home), "PATH": os.defpath, "PYTHONUTF8": "1"},
                capture_output=True,
                text=True,
            )
            require(done.returncode == 0 and "Traceback" not in done.stderr, done.stderr)
            logs[job] = done.stderr
    return logs


def check_environment(venv: Path, resolution: str) -> None:
    install(venv, resolution)
    for name in ("py.typed", "__init__.pyi"):
        require(any(venv.glob(f"lib/*/site-packages/hidx/{name}")), f"the wheel lacks {name}")
    logs = run_jobs(venv, JOBS, venv / "home")
    progress = ("[", "  ", "compiling", "figure", "report")
    noise = [line for line in logs["run paper"].splitlines() if not line.startswith(progress)]
    require(not noise, "\n".join(["the paper's recipe printed:", *noise]))


def newest(work: Path) -> None:
    check_environment(work / "newest", "highest")


def lowest(work: Path) -> None:
    check_environment(work / "lowest", "lowest-direct")


def read_only(work: Path) -> None:
    install(venv := work / "newest", "highest")
    (venv / "home").mkdir()
    subprocess.run(["chmod", "-R", "a-w", venv], check=True)
    try:
        log = run_jobs(venv, STARTER, venv / "home")["run first.toml"]
    finally:
        subprocess.run(["chmod", "-R", "u+w", venv], check=True)
    require(log.count("NUMBA_CACHE_DIR") == 1, f"the lack of a cache was not told once:\n{log}")


def platforms(work: Path) -> None:
    os.environ["MACOSX_DEPLOYMENT_TARGET"] = "14.0"  # netCDF4 has no wheels for earlier ones
    for platform, expected in HAS_TENSORFLOW.items():
        target = ["--python-platform", platform, "--python-version", "3.12"]
        listing = work / f"{platform}.txt"
        uv("pip", "compile", *target, "--only-binary", ":all:", "--upgrade", "-o", listing, PROJECT)
        pins = listing.read_text("utf-8")
        require(("\ntensorflow==" in pins) == expected, f"TensorFlow's marker on {platform}")


if __name__ == "__main__":
    checks = {check.__name__: check for check in (newest, lowest, read_only, platforms)}
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(checks):
        sys.exit(__doc__)
    work_dir = Path(sys.argv[1]).resolve()
    work_dir.mkdir(parents=True, exist_ok=True)
    for name in sys.argv[2:] or checks:
        checks[name](work_dir)
        print(f"{name}: passed", flush=True)
