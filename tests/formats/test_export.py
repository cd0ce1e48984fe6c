import zipfile

import numpy as np
import pandas as pd
import pytest
import yaml
from hepdata_validator.full_submission_validator import FullSubmissionValidator
from support import ROOT

import hidx
from hidx.products.specs import PRODUCTS

STORE = ROOT / "stores/format-1"


@pytest.mark.parametrize("kind", PRODUCTS)
def test_any_product_exports_its_exact_values(kind):
    path = min(ROOT.glob(f"stores/format-*/{kind}.nc"))
    hidx.export(path, "out.csv")
    table, product = pd.read_csv("out.csv", dtype=str), hidx.open(path)
    name = next(n for n in PRODUCTS[kind].main if product[n].dtype == float)
    column = next(heading for heading in table if heading.split(" [")[0] == name)
    assert np.array_equal(
        [*map(float, table[column])], product[name].values.ravel(), equal_nan=True
    )


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
@pytest.mark.parametrize(
    "kind", ["mass_limits", "mass_interval", "band", "rest", "eta_limits", "cross_section_limits"]
)
def test_hepdatas_validator_passes_limits_and_bands(kind):
    hidx.export(STORE / f"{kind}.nc", "submission.zip")
    validator = FullSubmissionValidator()
    assert validator.validate(archive="submission.zip"), validator.get_messages()
    with zipfile.ZipFile("submission.zip") as archive:
        first = yaml.safe_load(archive.read("table.yaml"))["dependent_variables"][0]
    values = hidx.open(STORE / f"{kind}.nc")[PRODUCTS[kind].main[0]]
    assert first["header"]["units"] == values.attrs["units"]
    written = [
        np.nan if entry["value"] == "-" else float(entry["value"]) for entry in first["values"]
    ]
    assert np.array_equal(written, values.values.ravel(), equal_nan=True)


def test_a_name_is_not_exported_as_a_formula_and_no_file_is_lost():
    spectrum = hidx.spectrum("sensei-2020", name='=HYPERLINK("x")')
    hidx.export(spectrum, "out.csv")
    assert pd.read_csv("out.csv")["experiment"][0] == '\'=HYPERLINK("x")'
    with pytest.raises(hidx.HidxError, match="already exists"):
        hidx.export(spectrum, "out.csv")


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
def test_hepdatas_validator_passes_a_spectrum_with_times_and_wide_bins():
    rows = {"n_e": [1, "2-4"], "start": "2027-01-01", "end": "2027-02-01", "counts": 3}
    mine = hidx.spectrum(rows, material="Si", exposure="1 g day")
    hidx.export(hidx.spectrum(mine, "damic-m-2025"), "submission.zip")
    validator = FullSubmissionValidator()
    assert validator.validate(archive="submission.zip"), validator.get_messages()


def test_a_limit_is_qualified_by_its_halo_density_and_table():
    silicon = hidx.material("Si", pair_energy=3.6)
    response = hidx.response(silicon, m_chi=100, F_DM="heavy", n_e=4)
    halo = {"name": "shm", "v_0": 230}
    hidx.export(hidx.cross_section_limits(response, "sensei-2020", halo=halo, rho=0.3), "l.zip")
    with zipfile.ZipFile("l.zip") as archive:
        first = yaml.safe_load(archive.read("table.yaml"))["dependent_variables"][0]
    qualifiers = {entry.pop("name"): entry for entry in first["qualifiers"]}
    assert qualifiers["Halo"]["value"] == "{name = shm, v_0 = 230, v_E = 232, v_esc = 544}"
    assert qualifiers["Local density"] == {"value": "0.3", "units": "GeV/cm^3"}
    assert qualifiers["Form factor table"]["value"] == "hidx's Si {pair_energy = 3.6}"


def test_expected_limits_and_exposures_for_a_discovery_are_shown(small, cli):
    counts = hidx.mock("Si", m_chi=10, exposure="1 g day", n_e=2, background=1000, sigma_e=1e-36)
    limits = hidx.cross_section_limits(small, counts, method="cls", m_chi=10, F_DM="heavy")
    hidx.export(limits, "limits.csv")
    median = pd.read_csv("limits.csv")["expected +0 sigma [cm^2]"].item()
    assert median / limits["expected"].sel(quantile=0).values.item() == pytest.approx(1)
    hidx.save(small.sel(F_DM=["heavy"], m_chi=[10]), "response.nc")
    hidx.save(counts, "counts.nc")
    command = ["exposure_scan", "response.nc", "counts.nc", "--discovery", "-o", "scan.nc"]
    assert "discovery_exposure +5 sigma [kg year]" in cli(*command, "--exposure", "1 kg yr")[1]
