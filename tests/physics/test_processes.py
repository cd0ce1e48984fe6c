"""Inelastic scattering, the Migdal effect and the RPA, against plain sums and sum rules."""

import pickle
import tomllib
from importlib.metadata import EntryPoint

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT

import hidx
from hidx import plugins
from hidx.materials.medium import ion_charge
from hidx.materials.process_setting import process, process_of, threshold_speeds

ALPHA, M_E, C, U = 1 / 137.035999, 510998.95, 299792.458, 931494102.4
HBAR_C = 1.97326980e-5  # eV cm
quiet = pytest.mark.filterwarnings("ignore::hidx.HidxWarning")


def inelastic(delta):
    return {"name": "inelastic", "delta": delta}


def loss(table):
    """W(energy, q) of a screened table, or ε₂ of a bare one."""
    volume = float(table["cell_volume"]) / HBAR_C**3
    return 8 * np.pi**2 * ALPHA**2 * M_E**2 * table["form_factor"] / (table["q"] ** 5 * volume)


@pytest.fixture(scope="module")
def silicon():
    return hidx.material("Si-ae", ionization="step", screening="rpa")


def bin_energies(table, n_e, count):
    return float(table["band_gap"]) + 3.8 * (n_e - 1 + (np.arange(count) + 0.5) / count)


@quiet
@pytest.mark.parametrize(("F_DM", "power"), [("heavy", 0), ("light", 2)])
@pytest.mark.parametrize(
    ("delta", "m_chi", "n_e", "speed"), [(5, 30, 2, 600), (-10, 1, 1, 200), (-20, 10, 7, 300)]
)
def test_the_inelastic_response_is_the_double_integral(
    silicon, F_DM, power, delta, m_chi, n_e, speed
):
    m, energy = m_chi * 1e6, bin_energies(silicon, n_e, 380)[:, None]
    q = np.geomspace(100, 9e4, 8000)
    cells = (energy / 0.1).astype(int), np.searchsorted(silicon["q_edges"], q) - 1
    reached = abs((energy + delta) / q + q / (2 * m)) < speed / C
    integrand = silicon["form_factor"].values[cells] * (ALPHA * M_E / q) ** (2 * power) / q**2
    total = np.sum(integrand * reached * np.gradient(q)) * 0.01
    expected = ALPHA * M_E**2 * total / (m * M_E / (m + M_E)) ** 2 / float(silicon["cell_mass"])
    point = {"m_chi": m_chi, "F_DM": F_DM, "n_e": [n_e], "v_min": speed}
    ours = hidx.response(silicon, **point, process=inelastic(delta))["response"]
    assert ours.values.item() == pytest.approx(expected, rel=5e-3)


@quiet
@pytest.mark.parametrize("F_DM", ["heavy", "light", "1/q", "30 keV", "1 GeV"])
@pytest.mark.parametrize("least_recoil", [0, 0.12])
def test_the_migdal_response_is_the_triple_integral(silicon, F_DM, least_recoil):
    m, nucleus, speed = 50e6, 28.0855 * U, 500
    omega, k = bin_energies(silicon, 2, 380)[:, None], silicon["q"].values
    inner = (loss(silicon) * (k * ion_charge("Si", k)) ** 2).values @ np.diff(silicon["q_edges"])
    shake_off = 2 * ALPHA / (3 * np.pi**2 * omega**4) * inner[(omega / 0.1).astype(int)]
    q, q_0 = np.geomspace(1e3, 3e5, 20000), m * 238 / C
    mass = {"30 keV": 3e4, "1 GeV": 1e9}.get(F_DM, 0)
    form = ((q_0**2 + mass**2) / (q**2 + mass**2)) ** {"heavy": 0, "1/q": 1}.get(F_DM, 2)
    reached = omega / q + q * (m + nucleus) / (2 * m * nucleus) < speed / C
    reached &= q**2 > 2 * nucleus * least_recoil
    total = np.sum(shake_off * reached * q**3 * form * np.gradient(q)) * 0.01
    expected = total / (2 * (m * U / (m + U)) ** 2 * U**2 * float(silicon["cell_mass"]) / 2)
    setting = {"name": "migdal", "least_recoil": least_recoil}
    ours = hidx.response(silicon, m_chi=50, F_DM=F_DM, n_e=[2], v_min=speed, process=setting)
    assert ours["response"].values.item() == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize("name", ["Si-ae", "Ge", "Xe-ae"])
def test_no_splitting_is_elastic(name):
    grid = {"m_chi": [3, 100], "n_e": 4}
    split = hidx.response(name, **grid, process=inelastic(0))["response"]
    assert (split.values == hidx.response(name, **grid)["response"].values).all()


@quiet
@pytest.mark.parametrize("delta", [-1e-6, 1e-6])
def test_a_tiny_splitting_is_nearly_elastic(silicon, delta):
    grid = {"m_chi": 30, "n_e": 4, "v_min": [300, 700]}
    split = hidx.response(silicon, **grid, process=inelastic(delta))["response"]
    assert split.values == pytest.approx(hidx.response(silicon, **grid)["response"].values, 1e-3)


@quiet
@settings(max_examples=12)
@given(
    st.floats(0.5, 1e4),
    st.one_of(
        st.floats(-30, 30).map(inelastic), st.sampled_from(["migdal", "migdal(least_recoil=1)"])
    ),
    st.sampled_from(["Ge-ae", "Ar-ae"]),
)
def test_a_response_starts_at_its_threshold_and_never_falls(m_chi, setting, name):
    response = hidx.response(name, m_chi=m_chi, n_e=2, process=setting).compute()
    values = response["response"]
    assert (values.where(response["v_min"] < threshold_speeds(response), 0) == 0).all()
    assert (values.diff("v_min") >= -0.01 * values.isel(v_min=slice(1, None))).all()


@quiet
def test_slow_particles_scatter_exothermically_at_a_finite_rate():
    response = hidx.response("Si-ae", m_chi=5, n_e=2, process=inelastic("-10 eV"))
    per_speed = (response["response"] / response["v_min"]).values
    assert response["v_min"][0] <= 1 and per_speed.min() > 0
    assert per_speed[..., 0] == pytest.approx(per_speed[..., 3], rel=0.02)


def test_the_rpa_meets_the_f_sum_rule(silicon):
    volume = float(silicon["cell_volume"]) / HBAR_C**3
    plasma = 4 * np.pi * ALPHA * (8 / volume) / M_E
    summed = (loss(silicon) * silicon["energy"]).sum("energy") * 0.1 / (np.pi / 2 * plasma)
    means = summed.sel(q=slice(400, 4000)).coarsen(q=4, boundary="trim").mean()
    assert means.values == pytest.approx(1, rel=0.08)


@quiet
def test_the_thomas_fermi_pole_is_refused_and_built_in_tables_avoid_it():
    chosen = hidx.material("Si-ae", screening="thomas-fermi")
    step = hidx.material("Si-ae", ionization="step")
    for table, more in [
        ("Si-ae", {"v_min": "100:3000:30"}),
        (chosen, {"process": "migdal"}),
        (chosen, {"process": inelastic(-20)}),
    ]:
        with pytest.raises(hidx.HidxError, match=r"pole.*rpa"):
            hidx.response(table, m_chi=100, **more)
    for table, more, screening in [
        (step, {"v_min": "100:3000:30", "n_e": 2}, "thomas-fermi"),
        (chosen, {"process": inelastic(5)}, "thomas-fermi"),
        ("Si-ae", {"process": "migdal"}, "rpa"),
        ("Si", {"process": inelastic(5)}, "rpa"),
        (hidx.material("Si-ae", screening="none"), {"process": "migdal"}, "none"),
    ]:
        assert hidx.response(table, m_chi=100, **more)["screening"].item() == screening


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("Si-ae", {"process": "migdal", "m_chi": 10}, "ion is not free"),
        ("Ar-ae", {"process": "migdal", "m_chi": 2000}, "charge of its own"),
        ("Si-ae", {"process": inelastic(-10), "m_chi": 10, "F_DM": "light"}, "n_e = 2, 3"),
        ("Si-ae", {"process": inelastic("200 keV"), "m_chi": 1}, "tenth of the mass"),
        ("Xe-ae", {"yields": "step", "m_chi": 10}, "no effect on liquids"),
    ],
)
def test_a_number_in_doubt_gets_a_warning(name, settings, words):
    with pytest.warns(hidx.HidxWarning, match=words):
        hidx.response(name, **settings)


@pytest.mark.filterwarnings("error")
def test_a_number_that_is_not_in_doubt_gets_none():
    hidx.response("Si-ae", process=inelastic(-10), m_chi=10, F_DM="heavy")
    caveat = hidx.response("Si-ae", process="migdal", m_chi=100, n_e=2)["caveat"].values[0]
    assert "above the gap" in caveat[0] and not caveat[1]


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("inelastic", "delta is missing"),
        ("migdl", "Did you mean 'migdal'"),
        (inelastic("3 km/s"), "delta: .*not a unit"),
        ({"name": "migdal", "least_recoil": -1}, "least_recoil"),
        ({"name": "elastic", "delta": 1}, "unknown setting 'delta'"),
        (["migdal", "elastic"], "a name or a table"),
    ],
)
def test_a_bad_process_is_refused(setting, words):
    with pytest.raises(hidx.HidxError, match=words):
        hidx.response("Si", process=setting)


@given(st.floats(-1e6, 1e6))
def test_a_process_comes_back_from_its_label_and_from_a_worker(delta):
    made = process(inelastic(delta))
    assert process(made.label) == made == pickle.loads(pickle.dumps(made))


@quiet
def test_a_saved_response_knows_its_process():
    hidx.save(hidx.response("Si", m_chi=10, process=inelastic("-0.01 keV")), "r.nc")
    assert process_of(hidx.open("r.nc")).label == "inelastic(delta=-10 eV)"


def test_yields_are_the_materials_with_each_yield():
    both = hidx.response(
        ["Si-ae", "Xe-ae"], m_chi=50, n_e={"Si-ae": 3, "Xe-ae": 5}, yields=["cascade", "step"]
    )
    assert list(both["material"]) == ["Si-ae", "Si-ae-step", "Xe-ae"]
    for label, table in [
        ("Si-ae", "Si-ae"),
        ("Si-ae-step", hidx.material("Si-ae", ionization="step")),
    ]:
        alone = hidx.response(table, m_chi=50, n_e=3)["response"].values[0]
        assert (both["response"].sel(material=label, n_e=[1, 2, 3]).values == alone).all()


@quiet
def test_the_mass_of_convergence_follows_the_process():
    def converged(setting):
        return hidx.response(["Si", "Xe-ae"], m_chi=9, process=setting)["converged_from"].values

    assert converged("elastic") == pytest.approx([3, np.nan], nan_ok=True)
    assert converged(inelastic(-20))[0] == 0
    assert converged(inelastic(20))[0] == pytest.approx(3 + 40e-6 * (C / 776) ** 2, rel=0.03)


@quiet
def test_merging_follows_the_process():
    old = hidx.response("Si", m_chi=5).drop_vars(["process", "converged_from", "caveat"])
    merged = hidx.merge(old, hidx.response("Si", m_chi=10))
    assert merged["process"].item() == "elastic" and merged["converged_from"].item() == 3
    with pytest.raises(hidx.HidxError, match="grid 2 of migdal"):
        hidx.merge(old, hidx.response("Si", m_chi=10, process="migdal"))


@pytest.fixture
def example_plugin(monkeypatch):
    """The example's process, announced as its pyproject.toml does."""
    folder = ROOT / "examples/plugin"
    points = tomllib.loads((folder / "pyproject.toml").read_text())["project"]["entry-points"]
    monkeypatch.syspath_prepend(folder)
    for name, value in points["hidx.processes"].items():
        point = EntryPoint(name, value, "hidx.processes")
        monkeypatch.setitem(plugins.available("process"), name, point)


@quiet
def test_a_plugins_process_serves_like_a_built_in_one(example_plugin):
    setting = {"name": "two-states", "splitting": "0.005 keV", "excited": 0.25}
    mixed = hidx.response("Si-ae", m_chi=20, n_e=3, process=setting)
    grid = {"m_chi": 20, "n_e": 3, "v_min": mixed["v_min"].values}
    down, up = (hidx.response("Si-ae", **grid, process=inelastic(d))["response"] for d in (-5, 5))
    assert mixed["response"].values == pytest.approx(0.25 * down.values + 0.75 * up.values)
    assert process_of(mixed).label == "two-states(splitting=5 eV, excited=0.25)"
    assert process_of(mixed).plugin.excited == 0.25 and threshold_speeds(mixed).item() == 0


@quiet
@pytest.mark.parametrize("setting", ["migdal", inelastic(-10)])
def test_a_prediction_for_another_target_keeps_the_process(setting):
    grid = {"m_chi": 100, "F_DM": "heavy", "n_e": 4, "process": setting}
    both, alone = hidx.response(["Si-ae", "Ge-ae"], **grid), hidx.response("Si-ae", **grid)
    counts = hidx.spectrum({"n_e": [2, 3], "counts": [90, 30]}, material="Si", exposure="1 g day")
    rates = [
        hidx.predict(response, hidx.fit(response, counts), material="Ge-ae")["best"].values
        for response in (both, alone)
    ]
    assert rates[0].min() > 0 and rates[1] == pytest.approx(rates[0])
