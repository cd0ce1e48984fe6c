import http.server
import shutil
import threading
from pathlib import Path

import pytest

import hidx
from hidx.formats.downloads import DOWNLOADS, Download, is_fetched

WITH_REAL_FILES = {
    "qcdark-ge",
    "darkelf-si-mermin",
    "darkelf-ge-mermin",
    "darkelf-gaas-mermin",
    "obscura-xe",
    "obscura-ar",
    "wimprates-xe",
    "ramanathan-kurinsky",
    "xenon1t-s2",
}
TABLE = b"E[eV] q[eV] f2\n1 1000 1\n1 2000 1\n9 1000 1\n9 2000 1\n"


@pytest.fixture
def server(monkeypatch):
    """Serves TABLE on loopback; `fault` spoils it."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            running.asked.append(self.path)
            self.send_response(200)
            self.send_header("Content-Length", str(len(TABLE)))
            self.end_headers()
            self.wfile.write(
                {"corrupt": TABLE[::-1], "broke off": TABLE[:9]}.get(running.fault, TABLE)
            )

        def log_message(self, *_):
            pass

    running = http.server.HTTPServer(("127.0.0.1", 0), Handler)
    running.fault, running.asked = None, []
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


def test_offline_it_says_which_file_to_put_where(server, cli):
    server.shutdown()
    server.server_close()
    status, _, err = cli("fetch", "test-si")
    assert status == 1 and "/a/b/c0ffee/data/Si.txt" in err
    place = Path(err.split("as ")[-1].strip())
    place.parent.mkdir(parents=True)
    place.write_bytes(TABLE)
    assert cli("fetch", "test-si")[0] == 0


def test_the_real_files_pass_their_pins(reference):
    real = {path.name: path for path in reference.rglob("*")}
    names = [n for n, d in DOWNLOADS.items() if all(Path(f).name in real for f in d.files)]
    for name in names:
        Path("cache", name).mkdir(parents=True)
        for file in DOWNLOADS[name].files:
            shutil.copyfile(real[Path(file).name], Path("cache", name, Path(file).name))
    assert set(names) >= WITH_REAL_FILES and all(map(is_fetched, names))
    assert hidx.spectrum("xenon1t-s2")["counts"].values.tolist() == [[8, 7, 3, 0]]
    assert hidx.material("Ar").attrs["name"] == "Ar"
    assert "ionization_probability" in hidx.material("Si", ionization="ramanathan-kurinsky")
