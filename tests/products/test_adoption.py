"""Datasets that were built by hand, or went through xarray, give what the originals give."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from support import mock_of, quietly

import hidx
from hidx import HidxError, HidxWarning
from hidx.products.adoption import adopt
from hidx.products.build import meanings


@pytest.fixture(scope="module")
def originals(small):
    response = small.sel(F_DM=["heavy"])
    spectrum = mock_of("A", background=5, background_error=0.2, n_e=4, toys=3)
    return {
        "material": hidx.material("Si"),
        "response": response,
        "spectrum": spectrum,
        "fit": hidx.fit(response, spectrum).compute(),
    }


def assert_same(found, expected):
    found, expected = adopt(found).compute(), adopt(expected).compute()
    xr.testing.assert_equal(found, expected)
    for name, variable in expected.variables.items():
        assert found[name].dtype.kind == variable.dtype.kind or variable.dtype.kind == "i", name
        assert found[name].attrs.get("units") == variable.attrs.get("units"), name


def joined(parts, dim):
    return xr.concat(parts, dim, data_vars="all", coords="different", compat="equals", join="outer")


AXES = [
    ("material", "energy"),
    ("material", "q"),
    *(("response", dim) for dim in ("material", "m_chi", "n_e", "v_min")),
    *(("spectrum", dim) for dim in ("experiment", "toy", "n_e")),
    *(("fit", dim) for dim in ("m_chi", "toy", "v_min")),
]


@pytest.mark.parametrize(("kind", "dim"), AXES)
def test_where_is_a_selection_and_concat_undoes_one(originals, kind, dim):
    whole = originals[kind]
    head, tail = whole.isel({dim: slice(1)}), whole.isel({dim: slice(1, None)})
    assert_same(joined([head, tail], dim), whole)
    for drop in (False, True):
        assert_same(whole.where(whole[dim] != whole[dim].values[0], drop=drop), tail)


@pytest.mark.parametrize("kind", ["material", "response", "spectrum", "fit"])
def test_order_and_bookkeeping_do_not_matter(originals, kind):
    whole = originals[kind]
    numeric = {"energy", "energy_edge", "q", "m_chi", "n_e", "v_min"} & set(whole.dims)
    turned = whole.isel(dict.fromkeys(numeric, slice(None, None, -1))).transpose()
    bare = turned.drop_attrs()
    for name, variable in whole.variables.items():
        if variable.attrs["units"] != "1":
            bare[name].attrs["units"] = variable.attrs["units"]
    assert_same(bare, whole)
    assert not bare.attrs  # the user's dataset is left alone
    bare.to_netcdf("theirs.nc")
    assert_same(hidx.open("theirs.nc"), whole)


def test_a_lazy_fit_may_be_masked_and_joined(originals):
    lazy = originals["fit"].chunk(m_chi=1)
    parts = [lazy.where(lazy["m_chi"] < 60, drop=True), lazy.where(lazy["m_chi"] > 60, drop=True)]
    assert_same(joined(parts[::-1], "m_chi"), originals["fit"])


def test_masked_bins_leave_the_fit(small):
    mock = mock_of("A", background=1, background_error=0.2)
    expected = hidx.fit(small, mock, min_counts=100, m_chi=10)
    for drop in (False, True):
        found = hidx.fit(small, mock.where(mock["counts"] >= 100, drop=drop), m_chi=10)
        assert found["dof"] == expected["dof"] < 20
        assert found["deviance"].values == pytest.approx(expected["deviance"].values, abs=1e-6)


def test_concat_of_experiments_is_hidxs_own_join():
    names = ["sensei-2020", "edelweiss-2020", "damic-m-2025"]
    assert_same(joined([*map(hidx.spectrum, names)], "experiment"), hidx.spectrum(*names))


def test_a_mock_joined_to_data_has_no_truth(small):
    both = joined([mock_of("A", "Ge"), hidx.spectrum("sensei-2020")], "experiment")
    with pytest.warns(HidxWarning, match="true_"):
        spectrum = adopt(both)
    assert not {"true_m_chi", "mean_counts"} & set(spectrum)


def by_hand(small, scale=1):
    """In other units and another order, with only the variables that a rate needs."""
    rates = small["response"].sel(material=["Si"], F_DM=["heavy"])
    response = xr.Dataset(
        {"response": (rates.dims[::-1], scale * rates.values.T / 1e3, {"units": "1/g"})},
        {
            "material": ["Si"],
            "F_DM": ["heavy"],
            "m_chi": ("m_chi", rates["m_chi"].values / 1e3, {"units": "GeV"}),
            "n_e": rates["n_e"].values,
            "v_min": ("v_min", rates["v_min"].values * 1e3, {"units": "m/s"}),
        },
    )
    spectrum = xr.Dataset(
        {
            "counts": ("bin", [14, 1]),
            "background": ("bin", [2, 0.5]),
            "exposure": ((), 50, {"units": "g day"}),
            "acceptance": (("bin", "n_e"), np.eye(2)),
            "material": "Si",
        },
        {"n_e": [2, 3]},
    )
    return response, spectrum


def test_products_built_by_hand_give_the_same_limits(small):
    counts = {"n_e": [2, 3], "counts": [14, 1], "background": [2, 0.5]}
    ours = hidx.spectrum(counts, material="Si", exposure="50 g day")
    expected = hidx.eta_limits(small, ours, F_DM="heavy", m_chi=50)["upper"].values
    found = hidx.eta_limits(*by_hand(small), m_chi=50)["upper"].values
    assert found == pytest.approx(expected, rel=1e-12, abs=0)


def test_a_part_of_a_material_gives_its_part_of_the_response():
    def rates(table):
        with quietly():
            return hidx.response(table, m_chi=50, F_DM="heavy", n_e=3)["response"].values

    silicon = hidx.material("Si")
    low, high = silicon.sel(q=slice(5000)), silicon.where(silicon["q"] > 5000)
    assert rates(low) + rates(high) == pytest.approx(rates(silicon), rel=1e-9, abs=0)


def test_different_datasets_never_share_a_lineage(small):
    def key(response, spectrum):
        return hidx.fit(response, spectrum).attrs["lineage_hash"]

    (one, spectrum), (other, _) = by_hand(small), by_hand(small, 2)
    assert key(one, spectrum) == key(one.chunk(m_chi=3), spectrum)
    assert key(one.chunk(), spectrum) != key(other.chunk(), spectrum)
    toys = [mock_of("A", "Si", toys=2, seed=seed) for seed in range(3)]
    pairs = [joined([toys[0], more.assign_coords(toy=[2, 3])], "toy") for more in toys[1:]]
    assert key(one, pairs[0]) != key(one, pairs[1])


def test_flags_may_be_words_or_codes_with_their_own_meanings(small):
    spectrum = by_hand(small)[1]
    theirs = {"flag_values": [7, 0], "flag_meanings": "known unknown"}
    for model in (("bin", ["known", "unknown"]), ("bin", [7, 0], theirs)):
        flags = adopt(spectrum.assign(background_model=model))["background_model"]
        assert meanings(flags).tolist() == [["known", "unknown"]]


def test_what_would_change_a_number_unseen_is_said(small):
    spectrum = by_hand(small)[1]
    with pytest.warns(HidxWarning, match="'backgrounds' is not used"):
        adopt(spectrum.rename(background="backgrounds"))
    with pytest.warns(HidxWarning, match="bin=2.* have no exposure"):
        adopt(spectrum.assign(exposure=("bin", [1, np.nan], {"units": "g day"})))


def test_what_cannot_be_meant_is_refused(small, originals):
    silicon, fit, spectrum = originals["material"], originals["fit"], by_hand(small)[1]
    other_counts = fit.assign(counts=fit["counts"] + 1).assign_coords(F_DM=["light"])
    faults = {
        r'ds\["m_chi"\].attrs\["units"\] = "MeV"': small.assign_coords(m_chi=[1, 2, 3, 4]),
        "exposure: 'kg' is not a unit": spectrum.assign(exposure=((), 1, {"units": "kg"})),
        "counts: 'events/day' is not": spectrum.assign(
            counts=spectrum["counts"].assign_attrs(units="events/day")
        ),
        "background must lie along": spectrum.assign(background=3.0),
        "is over 1": spectrum.assign(acceptance=90 * spectrum["acceptance"]),
        "flag of background_model 'flat'": spectrum.assign(background_model="flat"),
        "has a hole": small.where((small["m_chi"] > 10) | (small["F_DM"] == "light")),
        "nothing is left": small.where(small["m_chi"] < 0),
        "counts must lie .* differs along F_DM": joined([fit, other_counts], "F_DM"),
        "adjacent cells": silicon.isel(energy=slice(None, None, 2)),
        "lacks 'band_gap'": silicon.drop_vars("band_gap"),
    }
    for message, dataset in faults.items():
        with pytest.raises(HidxError, match=message):
            adopt(dataset).compute()


@settings(max_examples=5)
@given(st.lists(st.booleans(), min_size=8, max_size=8).filter(any))
def test_any_mask_of_bins_keeps_just_those_bins(originals, flags):
    spectrum = originals["spectrum"].isel(toy=0).compute()
    mask = spectrum["exposure"].copy(data=np.reshape(flags, (2, 4)))
    found = adopt(spectrum.where(mask))
    assert int((found["exposure"] > 0).sum()) == sum(flags)
    assert found["counts"].sum() == spectrum["counts"].values[mask.values].sum()
    assert (found["background_error"] == 0.2).all()
    assert_same(adopt(found), found)


def test_swapped_arguments_are_named(small):
    with pytest.raises(HidxError, match=r"hidx.save\(product, "):
        hidx.save("x.nc", small)
    for swapped in (
        lambda: hidx.export("x.csv", small),
        lambda: hidx.plot("x.png", small),
        lambda: hidx.plot(Figure().add_subplot(), small),
    ):
        with pytest.raises(HidxError, match="the product comes first"):
            swapped()


def test_a_response_of_increments_is_pointed_out(small):
    increments = small["response"].diff("v_min").clip(0).assign_attrs(small["response"].attrs)
    with pytest.warns(HidxWarning, match="take its cumsum"):
        adopt(increments.to_dataset())
