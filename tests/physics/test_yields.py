"""The cascade and the Fano model."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hidx
from hidx import HidxError
from hidx.physics.cascade import SILICON, pair_probabilities
from hidx.physics.ionization import fano_probabilities


def moments(chance):
    n_e = np.arange(1, chance.shape[-1] + 1)
    mean = chance @ n_e
    return mean, chance @ n_e**2 - mean**2


def simulated_pairs(deposit, alpha, events=40_000):
    """Silicon's cascade, carrier by carrier."""
    gap, phonon, strength = 1.1627, 0.063, 5.2
    random, pairs = np.random.default_rng(1), np.ones(events, int)
    share = random.beta(alpha, alpha, events)
    energy, event = (deposit - gap) * np.append(share, 1 - share), np.tile(np.arange(events), 2)
    while (alive := energy > gap).any():
        energy, event = energy[alive], event[alive]
        odds = strength * 105 / (2 * np.pi) * np.sqrt(energy - phonon) / (energy - gap) ** 3.5
        hit = random.random(len(energy)) * (1 + odds) < 1
        np.add.at(pairs, event[hit], 1)
        three = random.dirichlet([1.5] * 3, hit.sum()) * (energy[hit] - gap)[:, None]
        energy = np.append(energy[~hit] - phonon, three)
        event = np.append(event[~hit], np.repeat(event[hit], 3))
    return np.bincount(pairs, minlength=17)[1:] / events


@pytest.mark.parametrize(("deposit", "alpha"), [(6, 6), (9, 0.5), (17, 1)])
def test_the_cascade_is_that_of_a_simulation(deposit, alpha):
    ours = pair_probabilities(SILICON, np.array([deposit]), 16)[0]
    assert ours == pytest.approx(simulated_pairs(deposit, alpha), abs=0.008)


@pytest.fixture(scope="module")
def silicon(reference):
    """The energies of Ramanathan and Kurinsky's table, and our largest miss at each."""
    table = np.loadtxt(reference / "ionization/p100K.dat")
    ours = hidx.material("Si", ionization="cascade")["ionization_probability"]
    ours = ours.interp(ionization_energy=table[:, 0]).reindex(n_e=range(1, 21)).fillna(0)
    return table[:, 0], abs(ours.values - table[:, 1:]).max(axis=1)


@pytest.mark.xfail(strict=True, reason="up to 0.08 where α changes fast: see docs/materials.md")
def test_silicons_cascade_is_within_0_03_of_ramanathan_and_kurinskys(silicon):
    assert silicon[1].max() < 0.03


def test_silicons_cascade_misses_only_where_the_docs_say(silicon):
    energy, miss = silicon
    known = [(4.25, 4.45), (7.05, 9.1), (16.5, 18.05)]
    elsewhere = np.all([(energy < low) | (energy > high) for low, high in known], axis=0)
    assert miss[elsewhere].max() < 0.03 and miss.max() < 0.08


@pytest.mark.parametrize("model", ["cascade", "fano"])
@pytest.mark.parametrize("constants", [{}, {"band_gap": 5.5, "pair_energy": 13}], ids=str)
def test_a_yield_has_the_crystals_gap_and_pair_energy(model, constants):
    material = hidx.material("Ge", ionization=model, **constants)
    chance = material["ionization_probability"]
    assert chance.sum("n_e").values == pytest.approx(1)
    assert chance["ionization_energy"][0] == material["band_gap"]
    assert chance[0, 0] == pytest.approx(1)
    mean, _ = moments(chance.interp(ionization_energy=[37, 50]).values)
    assert 13 / np.diff(mean) == pytest.approx(float(material["pair_energy"]), rel=0.01)


@settings(max_examples=25)
@given(st.floats(0.1, 30), st.floats(0.13, 0.3))
def test_the_fano_model_has_its_mean_and_variance(pairs, fano_factor):
    mean, variance = moments(fano_probabilities(np.array([3.8 * pairs]), 3.8, fano_factor, 80)[0])
    assert mean == pytest.approx(max(pairs, 1))
    if pairs > 4:
        assert variance == pytest.approx(fano_factor * mean, rel=0.01)


def test_the_fano_factor_is_the_elements_or_the_users():
    own = hidx.material("Si", ionization="fano")
    for material, factor in ((own, 0.155), (hidx.material(own, fano_factor=0.3), 0.3)):
        chance = material["ionization_probability"].interp(ionization_energy=38)
        assert moments(chance.values) == pytest.approx((10, 10 * factor))


def test_a_response_names_its_yield_and_a_yield_can_be_undone():
    models = ["step", "cascade", "fano"]
    tables = [hidx.material("Si", ionization=model.title(), name=model) for model in models]
    response = hidx.response(tables, m_chi=100, F_DM="heavy", n_e=3)
    assert response["ionization"].values.tolist() == models
    for table in tables:
        assert hidx.material(table, ionization="step").equals(hidx.material("Si"))


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("Si", {"fano_factor": 0.1}, "fano_factor has no effect"),
        ("Si-ae", {"pair_energy": 3.6}, "no effect with silicon's cascade"),
        ("Ge-ae", {"pair_energy": 1}, "2 to 10 times the band_gap"),
        ("Ge-ae", {"band_gap": 60, "pair_energy": 180}, "before any electron is freed"),
        ("Si", {"ionization": "casade"}, "Did you mean 'cascade'"),
        ("Si", {"ionization": "binomial"}, "no effect with a crystal"),
        ("Xe-ae", {"ionization": "fano"}, "no effect with a liquid"),
    ],
    ids=str,
)
def test_a_yield_that_cannot_be_is_refused(name, settings, message):
    with pytest.raises(HidxError, match=message):
        hidx.material(name, **settings)


def test_an_edited_constant_reaches_a_computed_yield_or_is_refused():
    germanium = hidx.material("Ge-ae")
    edited = germanium.assign(pair_energy=germanium["pair_energy"].copy(data=4.0))
    with pytest.raises(HidxError, match="pair_energy was edited"):
        hidx.response(edited, m_chi=50).compute()
    assert hidx.material(edited).equals(hidx.material("Ge-ae", pair_energy=4))
