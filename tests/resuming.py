"""Killing a scan in mid-run, and running it again."""

import subprocess
import sys
import time
import zipfile
from pathlib import Path
from unittest.mock import patch

import xarray as xr
from support import mock_of

import hidx
from hidx.cli.main import main
from hidx.products.checkpoint import Checkpoint

# So that a short scan is kept from its start.
EAGER = "import hidx.products.checkpoint as c, hidx.cli.main as m; c.WAIT = 0; m.main()"


def chunks_computed_by(command):
    """The names of the files that the command would keep."""
    with patch.object(Checkpoint, "keep", autospec=True) as keep:
        main(command)
    return [checkpoint._path(key).name for (checkpoint, key, _), _ in keep.call_args_list]


def check_resuming(small, *options):
    hidx.save(small.sel(F_DM=["heavy"]), "response.nc")
    hidx.save(mock_of("A", toys=6000, n_e=4), "toys.nc")
    command = ["fit", "response.nc", "toys.nc", "--no-keep-steps", *options, "-o"]
    folder = Path(".fit.nc.hidx-chunks")
    with subprocess.Popen([sys.executable, "-c", EAGER, *command, "fit.nc"]) as process:
        while len(list(folder.glob("*.npz"))) < 4:
            assert process.poll() is None
            time.sleep(0.002)
        process.kill()
    assert process.returncode == -9 and not Path("fit.nc").exists()
    # The kill may have cut the last file short. A crash of the machine may cut any.
    cut, *whole = filter(zipfile.is_zipfile, list(folder.glob("*.npz")))
    cut.write_bytes(cut.read_bytes()[:1000])

    resumed = chunks_computed_by([*command, "fit.nc"])
    unbroken = chunks_computed_by([*command, "unbroken.nc"])
    assert len(whole) >= 2 and cut.name in resumed
    assert sorted([*resumed, *(path.name for path in whole)]) == sorted(unbroken)
    xr.testing.assert_identical(hidx.open("fit.nc").compute(), hidx.open("unbroken.nc").compute())
    assert not list(Path().glob(".*"))
