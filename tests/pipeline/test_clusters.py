"""Real scheduler and worker processes on loopback, and a plugin package installed for them."""

import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client
from resuming import check_resuming
from support import ROOT, mock_of, truth_of, write

import hidx
from hidx import plugins
from hidx.pipeline.schedulers import scheduling

BROKEN = "[hidx.stages]\nbroken = no_such_module:stage\nfit = no_such_module:fit\n"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The example plugin, installed by pip beside a package whose plugins do not import."""
    folder = tmp_path_factory.mktemp("site")
    source = shutil.copytree(ROOT / "examples/plugin", tmp_path_factory.mktemp("source") / "plugin")
    offline = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *offline, "--target", folder, source], check=True
    )
    (folder / "broken-1.dist-info").mkdir()
    write(folder / "broken-1.dist-info/METADATA", "Name: broken\nVersion: 1\n")
    write(folder / "broken-1.dist-info/entry_points.txt", BROKEN)
    return folder


@pytest.fixture
def with_plugins(site, monkeypatch):
    monkeypatch.syspath_prepend(site)
    plugins.available.cache_clear()
    yield
    plugins.available.cache_clear()


@pytest.fixture(scope="module")
def cluster(site, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    common = [
        "--scheduler-file",
        folder / "scheduler.json",
        "--host",
        "127.0.0.1",
        "--no-dashboard",
    ]
    common += ["--dashboard-address", "127.0.0.1:0"]
    roles = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * 2]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *role, *common],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": os.pathsep.join([str(site), str(ROOT)])},
            stderr=subprocess.DEVNULL,
        )
        for role in roles
    ]
    try:
        with Client(
            scheduler_file=folder / "scheduler.json", set_as_default=False, timeout=90
        ) as client:
            client.wait_for_workers(2, timeout=90)
            address = client.scheduler.address
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
@pytest.mark.xdist_group("cluster")
class TestExistingCluster:
    def test_plugins_are_listed_and_a_broken_one_harms_nothing_else(self, with_plugins, cli):
        status, out, _ = cli("list")
        assert status == 0 and "'broken' (no_such_module:stage) is broken" in out
        assert all(
            name in out for name in ("total_events", "shell", "richardson-lucy", "damic-m-2025")
        )
        assert plugins.load("stage", "fit") is hidx.fit
        status, _, err = cli("broken", "-o", "x.nc")
        assert status == 1 and err.count("\n") == 1

    def test_a_recipe_with_plugins_runs_on_the_workers(self, cluster, with_plugins, cli):
        recipe = """
            steps.response = { materials = "Si", m_chi = 50, F_DM = "heavy", n_e = 3 }
            steps.fit = { solver = "richardson-lucy", tolerance = 0.1 }
            steps.total_events = { first_bin = 2 }
            figures.total = { panels = [{ layers = [{ step = "total_events" }] }] }
            [steps.spectrum]
            stage = "mock"
            materials = "Si"
            m_chi = 50
            n_e = 3
            exposure = "10 g yr"
            halo = { name = "shell", speed = 500 }
        """
        status, _, err = cli(
            "run", write("r.toml", recipe), "--out", "out", "--scheduler", cluster[0]
        )
        assert status == 0, err
        counts = hidx.open("out/spectrum.nc")["counts"].values
        assert hidx.open("out/total_events.nc")["events"].values.item() == pytest.approx(
            counts[0, 1:].sum(), rel=0.01
        )
        assert "hidx-example 1.0" in hidx.open("out/fit.nc").attrs["lineage"]

    def test_both_solvers_give_the_serial_result_with_no_shared_file(self, cluster, small):
        hidx.save(small, "response.nc")
        response = hidx.open("response.nc")
        os.remove("response.nc")
        adam = {"solver": {"name": "tensorflow", "iterations": 2000}, "tolerance": 1e9, "m_chi": 50}
        for settings in ({}, adam):
            fit = hidx.fit(response, mock_of("A", toys=3), F_DM="heavy", **settings)
            serial = fit.compute(scheduler="synchronous")
            with Client(cluster[0]):
                hidx.save(fit, "fit.nc")
                xr.testing.assert_identical(fit.compute(), serial)
            xr.testing.assert_identical(hidx.open("fit.nc").compute(), serial)

    def test_an_error_on_a_worker_is_the_same_clear_error(self, cluster, small, mocks):
        spoilt = small.assign(response=small["response"].where(small["m_chi"] != 50))
        with Client(cluster[0]), pytest.raises(hidx.HidxError, match="not finite"):
            hidx.save(hidx.fit(spoilt, mocks["A"]), "fit.nc")

    def test_a_killed_client_resumes_on_the_cluster(self, cluster, small):
        check_resuming(small, "--scheduler", cluster[0])

    def test_a_worker_killed_in_mid_scan_loses_nothing(self, cluster, small):
        fit = hidx.fit(small, mock_of("A", toys=5000), F_DM="heavy", keep_steps=False)
        address, (*_, victim) = cluster

        def kill_once_busy():
            before = sum(psutil.Process(victim.pid).cpu_times()[:2])
            for _ in range(6000):
                if sum(psutil.Process(victim.pid).cpu_times()[:2]) > before + 0.3:
                    return victim.kill()
                time.sleep(0.01)

        with Client(address):
            threading.Thread(target=kill_once_busy, daemon=True).start()
            hidx.save(fit, "fit.nc")
            assert victim.poll() == -9
        assert np.array_equal(hidx.open("fit.nc")["deviance"], fit["deviance"])

    def test_a_lost_scheduler_is_a_clear_error(self, cluster, small):
        fit = hidx.fit(small, mock_of("A", toys=20_000), keep_steps=False)
        address, (scheduler, *_) = cluster
        with scheduling(address=address), pytest.raises(hidx.HidxError, match="was lost"):
            threading.Timer(2, scheduler.kill).start()
            hidx.save(fit, "fit.nc")


@pytest.mark.slow
def test_a_local_cluster_listens_on_loopback_only(small, mocks, capsys):
    def listening():
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        alive = [p for p in family if p.status() != psutil.STATUS_ZOMBIE]
        return {c.laddr for p in alive for c in p.net_connections() if c.status == "LISTEN"}

    fit, before = hidx.fit(small, mocks["A"], **truth_of("A")), listening()
    with scheduling(workers=1):
        opened = listening() - before
        hidx.save(fit, "fit.nc")
    assert len(opened) >= 3 and {address.ip for address in opened} == {"127.0.0.1"}
    assert "dashboard: http://127.0.0.1:" in capsys.readouterr().err
    assert np.array_equal(hidx.open("fit.nc")["step_height"], fit["step_height"])


def test_a_wrong_address_fails_clearly(cli):
    with socket.socket() as closed:  # ours, and not listening
        closed.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{closed.getsockname()[1]}", "nonsense://"):
            status, _, err = cli("response", "Si", "-o", "r.nc", "--scheduler", address)
            assert status == 1 and "no dask scheduler answers" in err and err.count("\n") == 1
    assert not Path("r.nc").exists()
