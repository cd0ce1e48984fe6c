import gc
import os
from pathlib import Path

import hypothesis
import matplotlib
import pytest
from hypothesis.internal.conjecture import providers
from support import MODELS, mock_of
from threadpoolctl import threadpool_limits
from tolerances import remove_default_absolute_tolerances

import hidx
from hidx.cli.main import main

remove_default_absolute_tolerances()
matplotlib.use("agg")
gc.set_threshold(50_000)  # xarray and dask make so many small objects
threadpool_limits(1)  # the tests already run side by side
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")
# Else hypothesis mixes in the numbers of the modules that are loaded, and so of earlier tests.
providers.is_local_module_file = lambda path: False


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """Each test has its own folder and cache, and no way to the outside."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HIDX_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("HIDX_MIRROR", (tmp_path / "no-mirror").as_uri())
    monkeypatch.delenv("HIDX_DEBUG", raising=False)


REFERENCE = (
    os.environ.get("HIDX_REFERENCE_DATA") and Path(os.environ["HIDX_REFERENCE_DATA"]).resolve()
)


@pytest.fixture(scope="session")
def reference():
    if not REFERENCE:
        pytest.skip("HIDX_REFERENCE_DATA is not set: it names other groups' tables")
    return REFERENCE


@pytest.fixture(scope="session")
def response():
    """The paper's grid."""
    return hidx.response(["Si", "Ge"], m_chi=["1:1000:61", 4.9, 50]).compute()


@pytest.fixture(scope="session")
def small(response):
    return response.sel(m_chi=[10, 50, 100, 1000])


@pytest.fixture(scope="session")
def mocks():
    return {name: mock_of(name) for name in MODELS}


@pytest.fixture(scope="session")
def fits(response, mocks):
    return {name: hidx.fit(response, mock, min_counts=5).compute() for name, mock in mocks.items()}


@pytest.fixture
def cli(capsys):
    """Run a command in this process: (exit status, stdout, stderr)."""

    def run(*arguments):
        capsys.readouterr()
        try:
            main([str(argument) for argument in arguments])
            status = 0
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def pytest_configure(config):
    """Most real counts are precise enough for this warning, which has a test of its own."""
    config.addinivalue_line("filterwarnings", "ignore:.*no table is known that well")
    # Near its threshold every limit at a site is this weak. That warning has its own test too.
    config.addinivalue_line("filterwarnings", "ignore:.*status 'overburden'")


def pytest_collection_modifyitems(items):
    """The longest test first. While it compiles the solver, other workers take what needs none."""
    no_solver = ("atoms", "formats", "physics")
    items.sort(key=lambda item: ("readme" not in item.name, item.path.parent.name not in no_solver))
