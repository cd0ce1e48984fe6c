import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from resuming import check_resuming

import hidx
from hidx.products import checkpoint, writing


@pytest.mark.slow
def test_a_killed_scan_keeps_its_chunks_and_ends_as_an_unbroken_one(small):
    check_resuming(small)


@pytest.fixture
def stopped(monkeypatch):
    """Save a product, but stop once it is computed. Gives the chunks that were kept."""

    def interrupt(*_):
        raise KeyboardInterrupt

    def save(product):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(checkpoint, "WAIT", 0)
            patch.setattr(writing, "check_values", interrupt)
            hidx.save(product, "out.nc")
        return list(Path().glob(".out.nc.hidx-chunks/*"))

    return save


def test_chunks_of_an_edited_input_are_not_taken_though_its_lineage_is_the_same(
    small, mocks, stopped
):
    doubled = small.assign(response=small["response"].copy(data=2 * small["response"].values))
    first, second = (hidx.eta_limits(response, mocks["A"]) for response in (small, doubled))
    assert stopped(first)
    hidx.save(second, "out.nc")
    assert np.array_equal(2 * hidx.open("out.nc")["upper"], first["upper"])


def test_a_response_resumes_too(stopped, capsys):
    def response():
        return hidx.response("Si", m_chi=[10, 50], n_e=2)

    assert len(stopped(response())) == 2
    hidx.save(response(), "out.nc")
    assert "resuming after 2 chunks" in capsys.readouterr().err
    assert np.array_equal(hidx.open("out.nc")["response"], response()["response"])


def test_a_kept_chunk_is_read_and_not_computed_again(stopped):
    response = hidx.response("Si", m_chi=[10, 50], n_e=2)
    for path in stopped(response):
        with np.load(path) as chunk:
            doubled = {name: 2 * values for name, values in chunk.items()}
        np.savez(path, **doubled)
    hidx.save(response, "out.nc")
    assert np.array_equal(hidx.open("out.nc")["response"], 2 * response["response"])


def test_chunks_never_take_the_disk_that_the_product_needs(small, mocks, stopped, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**6))
    assert not stopped(hidx.eta_limits(small, mocks["A"]))
