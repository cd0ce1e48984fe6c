"""Killing a scan in mid-run, and running it again."""

import subprocess
import sys
import time
from pathlib import Path

import xarray as xr
from support import mock_of

import hidx
from hidx.cli.main import main

CHUNKS = 24
# So that a short scan is kept from its start.
EAGER = "import hidx.products.checkpoint as c, hidx.cli.main as m; c.WAIT = 0; m.main()"
COUNTING = EAGER.replace("c.WAIT = 0", "c.Checkpoint.keep = lambda *_: print('computed')")


def check_resuming(small, *options):
    hidx.save(small.sel(F_DM=["heavy"]), "response.nc")
    hidx.save(mock_of("A", toys=1000 * CHUNKS // small.sizes["m_chi"], n_e=4), "toys.nc")
    command = ["fit", "response.nc", "toys.nc", "--no-keep-steps", *options, "-o"]
    folder = Path(".fit.nc.hidx-chunks")
    with subprocess.Popen([sys.executable, "-c", EAGER, *command, "fit.nc"]) as process:
        while len(list(folder.glob("*.npz"))) < 4:
            assert process.poll() is None
            time.sleep(0.002)
        process.kill()
    assert process.returncode == -9 and not Path("fit.nc").exists()
    cut, *others = sorted(folder.glob("*.npz"), key=lambda path: path.stat().st_mtime_ns)
    cut.write_bytes(cut.read_bytes()[:1000])  # as a crash of the machine may leave it

    # A fresh process, as after a real kill: a used one may hash its tasks otherwise.
    rerun = [sys.executable, "-c", COUNTING, *command, "fit.nc"]
    printed = subprocess.run(rerun, check=True, capture_output=True, text=True).stdout
    computed = [line for line in printed.splitlines() if line == "computed"]
    # The kill may have cut the last one short.
    assert CHUNKS - len(others) <= len(computed) <= CHUNKS - len(others) + 1 < CHUNKS
    main([*command, "unbroken.nc"])
    xr.testing.assert_identical(hidx.open("fit.nc").compute(), hidx.open("unbroken.nc").compute())
    assert not list(Path().glob(".*"))
