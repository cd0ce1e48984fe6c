import json
import os
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from support import mock_of, write

import hidx
from hidx import HidxError
from hidx.products import reading, writing
from hidx.products.netcdf import exclusive


@pytest.fixture
def saved(small):
    hidx.save(small, "response.nc")
    return Path("response.nc")


def test_a_product_comes_back_as_it_was_in_any_number_of_slabs(small, monkeypatch):
    fit = hidx.fit(small, mock_of("A", toys=1100), m_chi=[10, 50])
    monkeypatch.setattr(writing, "SLAB_BYTES", 10**6)
    assert len(list(writing.slabs(fit))) > 3
    hidx.save(fit, "fit.nc")
    xr.testing.assert_identical(hidx.open("fit.nc").compute(), fit.compute())


def test_fitting_one_mass_reads_only_its_chunks(response, mocks, monkeypatch):
    monkeypatch.setattr(reading, "CHUNK_BYTES", 20_000)
    hidx.save(response, "response.nc")
    read, real = [], reading.Block.__array__
    monkeypatch.setattr(
        reading.Block, "__array__", lambda s, *a, **k: read.append(s) or real(s, *a, **k)
    )
    opened = hidx.open("response.nc")
    assert not read and opened["response"].data.npartitions > 100
    assert hidx.fit(opened, mocks["A"], m_chi=50, F_DM="heavy")["chi2"].values.item() < 1e-3
    assert len(read) == 2  # Si and Ge


def test_a_file_that_is_open_can_be_replaced(small, saved):
    old = hidx.open(saved)
    hidx.save(old.sel(m_chi=[50]), saved)
    assert hidx.open(saved).sizes["m_chi"] == 1
    assert np.array_equal(old["response"], small["response"])


def test_a_failure_while_computing_leaves_the_old_file(small, saved):
    before = saved.read_bytes()
    lazy = small["response"].chunk().data.map_blocks(lambda _: 1 / 0, meta=np.empty((0,) * 5))
    with pytest.raises(ZeroDivisionError):
        hidx.save(small.assign(response=small["response"].copy(data=lazy)), saved)
    assert saved.read_bytes() == before and os.listdir() == ["response.nc"]


def test_what_hidx_did_not_write_is_not_overwritten_unasked(small):
    with pytest.raises(HidxError, match="already exists"):
        hidx.save(small, write("notes.nc", "mine"))
    assert Path("notes.nc").read_text() == "mine"
    hidx.save(small, "notes.nc", overwrite=True)
    assert hidx.open("notes.nc").sizes == small.sizes


def test_truncated_foreign_damaged_and_newer_files_are_named(saved, cli):
    raw = saved.read_bytes()
    Path("cut.nc").write_bytes(raw[: len(raw) // 2])
    with h5py.File(saved) as file:
        at = file["response"].id.get_chunk_info(0).byte_offset + 100
    Path("flipped.nc").write_bytes(raw[:at] + b"spoilt" + raw[at + 6 :])
    xr.Dataset({"x": ("t", [1])}).to_netcdf("foreign.nc")
    xr.load_dataset(saved).assign_attrs(hidx_format=99, hidx_version="9.0").to_netcdf("newer.nc")
    write("text.nc", "hello")
    faults = {"cut": "truncated", "flipped": "damaged", "foreign": "not a hidx product"}
    faults |= {
        "newer": "format 99 by hidx 9.0.*upgrade",
        "text": "not a hidx",
        "absent": "no such file",
    }
    for name, message in faults.items():
        with pytest.raises(HidxError, match=f"{name}.nc: .*{message}"):
            hidx.fit(f"{name}.nc", "sensei-2020").compute()
        assert cli("validate", f"{name}.nc")[0] == 1


def test_a_product_is_checked_on_save_and_on_open(small, mocks):
    counts = mocks["A"]["counts"]
    faults = {
        "lacks the variable 'response'": small.drop_vars("response"),
        "m_chi: 'kg' is not a unit like 'MeV'": small.assign_coords(
            m_chi=small["m_chi"].assign_attrs(units="kg")
        ),
        "v_min repeats 10": small.isel(v_min=[0, 0, 1]),
        "counts is negative .* at experiment=Si, bin=1": mocks["A"].assign(
            counts=counts.copy(data=-counts)
        ),
        "counts is not a finite number": mocks["A"].assign(counts=counts.where(counts > 100)),
    }
    for message, product in faults.items():
        with pytest.raises(HidxError, match=message):
            hidx.save(product, "bad.nc")
        product.to_netcdf("by_hand.nc")
        with pytest.raises(HidxError, match=message):
            hidx.open("by_hand.nc")
        os.remove("by_hand.nc")


def test_the_lineage_follows_contents_and_holds_no_path(small, tmp_path):
    def lineage(text, **settings):
        counts = tmp_path / write("counts.csv", text)
        fit = hidx.fit(small, hidx.spectrum(counts, material="Si", exposure="1 g day"), **settings)
        assert str(tmp_path) not in json.dumps(fit.attrs) and "counts.csv" in fit.attrs["lineage"]
        return fit.attrs["lineage_hash"]

    assert lineage("1,5\n", m_chi="0.05 GeV") == lineage("1,5\n", m_chi=50)
    assert len({lineage("1,5\n"), lineage("1,6\n"), lineage("1,5\n", seed=1)}) == 3
    sliced = (
        hidx.fit(small.isel(m_chi=[0]), "sensei-2020"),
        hidx.fit(small.isel(m_chi=[1]), "sensei-2020"),
    )
    assert sliced[0].attrs["lineage_hash"] != sliced[1].attrs["lineage_hash"]


def test_grids_made_apart_merge_into_the_whole(mocks):
    long = hidx.material("Si", name="Si-with-a-long-name")
    whole = hidx.response(["Ge", long], m_chi=[10, 50, 100], F_DM=["light", "12.5 keV"])
    parts = [
        hidx.response(material, m_chi=masses, F_DM=mediator)
        for material in ("Ge", long)
        for mediator in ("light", "12.5 keV")
        for masses in ([100, 50], [10, 50])
    ]
    for number, part in enumerate(parts):
        hidx.save(part, f"{number}.nc")
    hidx.save(hidx.merge(*(f"{number}.nc" for number in range(8))), "merged.nc")
    xr.testing.assert_equal(hidx.open("merged.nc").compute(), whole.compute())
    fits = [hidx.fit(whole, "edelweiss-2020", m_chi=masses) for masses in ([100], [10, 50], None)]
    xr.testing.assert_equal(hidx.merge(*fits[:2]).compute(), fits[2].compute())


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: hidx.response("Si", m_chi=20, v_min="20:1000:50"), "differ in v_min"),
        (lambda: hidx.response(hidx.material("Si", band_gap=1), m_chi=20), "another table"),
        (lambda: hidx.response("Si", m_chi=20, n_e=4), "other n_e"),
        (lambda: hidx.response("Ge", m_chi=20), "leave a hole"),
        (
            lambda: hidx.fit(hidx.response("Si", m_chi=20), "sensei-2020"),
            "cannot be merged with a fit",
        ),
    ],
)
def test_incompatible_grids_are_refused_with_the_reason(other, message):
    with pytest.raises(HidxError, match=message):
        hidx.merge(hidx.response("Si", m_chi=10), other())


def test_fits_of_other_counts_do_not_merge(small):
    with pytest.raises(HidxError, match="differ in counts"):
        hidx.merge(
            *(hidx.fit(small, mock_of(model), m_chi=m) for model, m in (("A", 10), ("B", 50)))
        )


def test_ctrl_c_waits_for_the_netcdf_library():
    previous, finished = signal.signal(signal.SIGINT, signal.default_int_handler), []
    try:
        with pytest.raises(KeyboardInterrupt), exclusive():
            signal.raise_signal(signal.SIGINT)
            finished.append(True)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert finished
