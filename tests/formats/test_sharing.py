"""A background that is marked as shared either shares a factor, or the user is told."""

import pytest

import hidx
from hidx import HidxWarning

SHARED = {"events": [28, 19], "error": 0.3, "shared": True}


def run(name, backgrounds, n_e=(2, 3), **settings):
    counts = {"n_e": n_e, "counts": [30, 20], "material": "Si", "exposure": "1 kg day"}
    return hidx.spectrum(counts, name=name, backgrounds=backgrounds, **settings)


@pytest.mark.parametrize(
    ("first", "second", "settings", "reason"),
    [
        (SHARED, {"Compton": SHARED | {"shared": False}}, {}, "set shared in B too"),
        (SHARED, {"Comptom": SHARED}, {}, "Is 'Compto[mn]' the same"),
        (SHARED, {"Compton": SHARED | {"events": 0}}, {}, "no two experiments have events"),
        (SHARED | {"error": None}, None, {}, "it has no error"),
        (SHARED | {"error": None}, None, {"background_error": 0.3}, "each experiment's own"),
    ],
)
def test_what_shares_nothing_is_pointed_out(first, second, settings, reason):
    one = run("A", {"Compton": first}, **settings)
    other = run("B", second or {"Compton": first}, **settings)
    with pytest.warns(HidxWarning, match=f"nothing is shared: .*{reason}"):
        hidx.spectrum(one, other)


def test_errors_by_bin_are_shared_only_by_bins_of_one_label():
    by_bin = {"Compton": SHARED | {"error": [0.3, 0.3]}}
    hidx.spectrum(run("A", by_bin), run("B", by_bin, n_e=(3, 4)))
    with pytest.warns(HidxWarning, match="in bins of one label"):
        hidx.spectrum(run("A", by_bin), run("B", by_bin, n_e=(4, 5)))


@pytest.mark.parametrize("error", [0.3, "free"])
def test_two_that_share_need_not_share_with_a_third(error):
    shared = {"Compton": SHARED | {"error": error}}
    own = {"Compton": SHARED | {"shared": False}}
    joined = hidx.spectrum(run("A", shared), run("B", shared), run("C", own))
    assert joined["component_shared"].values.ravel().tolist() == [True, True, False]


def test_a_mock_of_several_materials_is_checked_too():
    known = {"Compton": {"events": 3, "shared": True}}
    with pytest.warns(HidxWarning, match="nothing is shared"):
        hidx.mock(["Si", "Ge"], sigma_e=0, exposure="1 g day", n_e=2, backgrounds=known)
