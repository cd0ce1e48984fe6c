"""Other programs, odd disks and slow work."""

import subprocess
import sys
import time
from pathlib import Path

import filelock
import pytest
import xarray as xr
from support import write

import hidx
from hidx import progress
from hidx.engine import watching
from hidx.engine.scan import scan
from hidx.files import check_size
from hidx.pipeline import store
from hidx.plots.report import write_report


def test_a_product_that_is_open_for_writing_is_not_called_damaged():
    hidx.save(hidx.spectrum("sensei-2020"), "held.nc")
    holder = "import h5py; file = h5py.File('held.nc', 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", holder], **pipes) as process:
        process.stdout.readline()
        for use in (hidx.open, lambda path: hidx.save(hidx.spectrum("sensei-2020"), path)):
            with pytest.raises(hidx.HidxError, match="held.nc: another program has it open"):
                use("held.nc")
        process.communicate(b"\n")
    assert "counts" in hidx.open("held.nc")


@pytest.mark.parametrize(("size", "shown"), [(10**6 + 1, "1.1"), (1_100_000, "1.1"), (3e6, "3")])
def test_a_size_never_reads_as_the_limit_that_it_is_over(size, shown):
    with pytest.raises(hidx.HidxError, match=f": {shown} MB is over the limit of 1 MB"):
        check_size(Path(write("large", "0" * int(size))), 10**6)


def test_a_store_works_on_a_disk_without_locks(monkeypatch):
    def no_flock(*_, **__):
        raise NotImplementedError("FileSystem does not appear to support flock")

    monkeypatch.setattr(filelock.FileLock, "acquire", no_flock)
    with pytest.warns(hidx.HidxWarning, match="no locks"), store.locked(Path("out")):
        store.keep(hidx.spectrum("sensei-2020"), Path("out/counts.nc"))
    assert store.is_recorded(Path("out/counts.nc"))


def test_the_report_compares_an_entry_with_its_published_limit():
    said = xr.Variable("experiment", ["0.9 to 1.1 of <theirs>"], {"units": "1", "long_name": ""})
    counts = hidx.spectrum("sensei-2020").assign(comparison=said)
    write_report(Path("report.html"), {"counts": counts}, [])
    assert "<td>0.9 to 1.1 of &lt;theirs&gt;</td>" in Path("report.html").read_text("utf-8")


@pytest.mark.parametrize("masses", [1, 3])
@pytest.mark.parametrize("in_notebook", [False, True])
def test_computing_shows_progress_but_a_users_own_arrays_do_not(
    monkeypatch, capsys, masses, in_notebook
):
    monkeypatch.setattr(progress, "SOON" if in_notebook else "LOG_INTERVAL", 0.01)
    if in_notebook:
        monkeypatch.setitem(sys.modules, "ipykernel", sys)
    hidx.spectrum("sensei-2020")

    def slow(x):
        time.sleep(0.1)
        return {"deviance": x}

    x = xr.Variable("m_chi", [1.0] * masses)
    xr.Dataset(scan(slow, {"x": x}, "fit", {"deviance": float}, per_task=1)).compute()
    assert "fit: 0%" in capsys.readouterr().err
    x.chunk(1).data.map_blocks(lambda x: slow(x)["deviance"], meta=x.values).compute()
    assert not capsys.readouterr().err


def test_a_response_shows_progress_too(monkeypatch):
    labels = []
    monkeypatch.setattr(watching, "progress", lambda x: labels.append(x) or progress.progress(x))
    hidx.response("Si", m_chi=50, n_e=2).compute()
    assert labels == ["response"]
