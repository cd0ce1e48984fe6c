import http.server
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import mock_of, quietly

import hidx
from hidx import HidxWarning
from hidx.formats.downloads import DOWNLOADS, Download, is_fetched

TABLE = b"E[eV] q[eV] f2\n1 1000 1\n1 2000 1\n9 1000 1\n9 2000 1\n"


@pytest.fixture
def server(monkeypatch):
    """Serves `files` by name on loopback, and else TABLE; `fault` spoils them."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            running.asked.append(self.path)
            file = running.files.get(Path(self.path).name)
            raw = file.read_bytes() if file else TABLE
            self.send_response(running.code)
            for header in running.headers.items():
                self.send_header(*header)
            self.send_header("Content-Length", str(len(raw)))
            self.end_headers()
            self.wfile.write({"corrupt": raw[::-1], "broke off": raw[:9]}.get(running.fault, raw))

        def log_message(self, *_):
            pass

    running = http.server.HTTPServer(("127.0.0.1", 0), Handler)
    running.fault, running.asked, running.files = None, [], {}
    running.code, running.headers = 200, {}
    blob = "452f78e6369fab1f1710c80eac672d3dff3b9411"  # from git hash-object
    entry = Download("material", "a/b", "c0ffee", "A test table", {"data/Si.txt": blob})
    monkeypatch.setitem(DOWNLOADS, "test-si", entry)
    monkeypatch.setenv("HIDX_MIRROR", f"http://127.0.0.1:{running.server_port}")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    threading.Thread(target=running.serve_forever, args=(0.01,)).start()
    yield running
    running.shutdown()
    running.server_close()


def test_a_table_is_fetched_once_from_its_commit_and_then_has_a_name(server, cli):
    with pytest.raises(hidx.HidxError, match="hidx fetch test-si"):
        hidx.material("test-si")
    for _ in range(2):
        status, out, _ = cli("fetch", "test-si")
        assert status == 0 and "cite A test table" in out
    assert server.asked == ["/a/b/c0ffee/data/Si.txt"]
    assert hidx.material("test-si")["band_gap"] == 1.2
    Path("cache/test-si/Si.txt").write_text("spoilt")
    assert not is_fetched("test-si") and hidx.fetch("test-si")[0].read_bytes() == TABLE


@pytest.mark.parametrize("fault", ["corrupt", "broke off"])
def test_a_bad_download_leaves_nothing(server, cli, fault):
    server.fault = fault
    status, _, err = cli("fetch", "test-si")
    assert status == 1 and fault in err
    assert not [path for path in Path("cache").rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    ("code", "headers", "advice"),
    [(429, {"Retry-After": "60"}, "wait 60 s"), (403, {}, "wait some minutes"), (404, {}, None)],
)
def test_a_limit_on_the_rate_of_downloads_is_named(server, cli, code, headers, advice):
    server.code, server.headers = code, headers
    status, _, err = cli("fetch", "test-si")
    assert status == 1 and (advice or "Not Found") in err
    assert ("limits the rate" in err) == bool(advice)
    assert len(server.asked) == 1


def test_offline_it_says_which_file_to_put_where(server, cli):
    server.shutdown()
    server.server_close()
    status, _, err = cli("fetch", "test-si")
    assert status == 1 and "/a/b/c0ffee/data/Si.txt" in err
    place = Path(err.split("as ")[-1].strip())
    place.parent.mkdir(parents=True)
    place.write_bytes(TABLE)
    assert cli("fetch", "test-si")[0] == 0


@pytest.fixture
def fetch(server, reference, cli):
    """Run `hidx fetch` against the real files."""
    server.files = {path.name: path for path in reference.rglob("*")}

    def run(name):
        status, _, err = cli("fetch", name)
        assert status == 0, err

    return run


@pytest.mark.parametrize("name", ["freeze-in", "tng50", "damic-m-dark-photon", "xenon1t-energy"])
def test_a_pin_is_that_of_the_real_file(fetch, name):
    fetch(name)
    assert is_fetched(name)


def rates(material, **settings):
    return mock_of("A", material, **settings)["counts"].values.ravel()


@pytest.mark.parametrize(
    ("name", "density"),
    [
        ("qcdark-ge", 5.323),
        ("darkelf-si-mermin", 2.33),
        ("darkelf-ge-mermin", 5.323),
        ("darkelf-gaas-mermin", 5.32),
    ],
)
@pytest.mark.slow
def test_a_fetched_crystal_gives_the_rates_of_its_own_code(fetch, reference, name, density):
    fetch(name)
    (file,) = DOWNLOADS[name].files
    theirs = pd.read_csv(reference / "expected/crystal_rates.csv")
    theirs = theirs[theirs["table"] == Path(file).name]
    settings = ["band_gap_eV", "pair_energy_eV", "screening", "m_chi_MeV", "F_DM_power"]
    (gap, pair, screening, mass, power), rows = next(iter(theirs.groupby(settings)))
    with quietly():
        table = hidx.material(
            name, band_gap=gap, pair_energy=pair, screening=screening, density=density
        )
    ours = rates(table, m_chi=mass, F_DM={0: "heavy", 2: "light"}[power], n_e=list(rows["n_e"]))
    assert ours == pytest.approx(rows["events_per_kg_year"], rel=0.01)


def test_fetched_xenon_is_wimprates_without_its_inner_shells(fetch, reference):
    fetch("Xe")
    with pytest.warns(HidxWarning, match="inner shells 3d, 3p are left out"):
        xenon = hidx.material("Xe")
    # The copy as CSV is the one whose rates are checked against wimprates'.
    assert rates(xenon) == pytest.approx(rates(reference / "wimprates"), rel=1e-3)


@pytest.mark.parametrize(("name", "element"), [("obscura-xe", "Xe"), ("obscura-ar", "Ar")])
@pytest.mark.slow
def test_a_fetched_atom_is_that_of_obscuras_folder(fetch, reference, name, element):
    fetch(name)
    ours = rates(name, n_e=6)
    assert ours.min() > 0
    folder = hidx.material(reference / "obscura", name=element)
    assert ours.tolist() == rates(folder, n_e=6).tolist()


def test_the_fetched_yield_gives_the_rates_of_the_cascade(fetch):
    fetch("ramanathan-kurinsky")
    table = hidx.material("Si-ae", ionization="ramanathan-kurinsky")
    assert rates("Si-ae", n_e=9) == pytest.approx(rates(table, n_e=9), rel=0.05)
    with pytest.warns(HidxWarning, match="silicon's yield"):
        hidx.material("Ge", ionization="ramanathan-kurinsky")


@pytest.mark.slow
def test_fetched_xenon1t_on_fetched_xenon_gives_a_limit_like_the_published_one(fetch, reference):
    for name in ("xenon1t-s2", "wimprates-xe"):
        fetch(name)
    published = pd.read_csv(reference / "xenon1t/5d_results_dmelectron.csv")
    with quietly():
        spectrum = hidx.spectrum("xenon1t-s2")
        response = hidx.response("Xe", m_chi=100, F_DM="heavy", n_e=130)
        limit = hidx.cross_section_limits(response, spectrum, rho=0.3, toys=0)["sigma_e"].values
    assert spectrum["counts"].values.tolist() == [[16]]
    theirs = np.interp(0.1, published["mass_gev"], published["limit_cm2"])
    assert limit.item() / theirs == pytest.approx(1, rel=0.2)
