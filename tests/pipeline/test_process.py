"""The process of a signal follows a response into all that is made from it."""

import pytest
import xarray as xr
from support import mock_of, quietly

import hidx


def marked(product, process):
    about = {"units": "1", "long_name": "process"}
    return product.assign(process=xr.Variable((), process, about))


@hidx.stage("probe")
def probe(response: xr.Dataset, spectrum: xr.Dataset) -> xr.Dataset:
    return spectrum[["process"]] if "process" in spectrum else xr.Dataset()


@hidx.stage("later", takes={"earlier": "probe"})
def later(response: xr.Dataset, earlier: xr.Dataset) -> xr.Dataset:
    return xr.Dataset()


@pytest.fixture(scope="module")
def elastic():
    response = hidx.response("Si", m_chi=50, F_DM="heavy", n_e=[2, 3])
    return response.drop_vars("process", errors="ignore")


@pytest.fixture(scope="module")
def mock():
    return mock_of("A", "Si", n_e=[2, 3])


def test_the_process_of_a_response_wins_over_that_of_a_mock(elastic, mock):
    migdal = marked(elastic, "migdal")
    hidx.save(later(migdal, probe(migdal, marked(mock, "elastic"))), "later.nc")
    assert hidx.open("later.nc")["process"].item() == "migdal"
    assert "process" not in probe(elastic, marked(mock, "migdal"))


def test_a_fit_is_refused_with_the_response_of_another_process(elastic, mock):
    with quietly():
        fit = hidx.fit(elastic, mock)
    with pytest.raises(hidx.HidxError, match="response is for migdal, and the fit is for elastic"):
        hidx.band(marked(elastic, "migdal"), fit)


def test_no_process_is_elastic(elastic, mock):
    assert later(marked(elastic, "elastic"), probe(elastic, mock))["process"] == "elastic"


def test_a_spectrum_keeps_the_process_of_its_mock(mock):
    assert hidx.spectrum(marked(mock, "migdal"), name="run")["process"] == "migdal"
