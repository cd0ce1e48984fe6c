import zipfile
from pathlib import Path

import numpy as np
import pytest
import yaml
from hepdata_validator.full_submission_validator import FullSubmissionValidator
from support import ROOT, quietly

import hidx
from hidx.formats.limit_curves import own_curves

STORE = ROOT / "stores/format-1"


@pytest.fixture(scope="module")
def limits(small):
    counts = hidx.spectrum("sensei-2020", "protosensei-2019")
    with quietly():
        return hidx.cross_section_limits(small, counts, rho=0.3).compute()


def contents(path):
    with zipfile.ZipFile(path) as archive:
        return list(yaml.safe_load_all(archive.read("submission.yaml")))


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
def test_a_record_is_valid_and_its_tables_read_back(limits):
    counts = hidx.spectrum("sensei-2020")
    products = {
        "Counts": counts,
        "Figure 3": {"product": limits, "description": "Our limits."},
        "Alone": limits.sel(experiment=["sensei-2020"], F_DM=["light"]),
        "Masses": STORE / "mass_limits.nc",
    }
    hidx.export(products, "record.zip", comment="An abstract.")
    validator = FullSubmissionValidator()
    assert validator.validate(archive="record.zip"), validator.get_messages()
    head, _, heavy, light, *_ = contents("record.zip")
    assert head["comment"].startswith("An abstract.")
    assert [heavy["name"], light["name"]] == [
        "Figure 3, heavy mediator",
        "Figure 3, light mediator",
    ]
    assert light["description"].startswith("Our limits. Conditions: light mediator, 90% CL.")
    beside = {"table": light["name"], "column": "limit on σ_e, sensei-2020"}
    for curve in own_curves(
        [{"file": "record.zip"} | keys for keys in (beside, {"table": "Alone"})]
    ):
        assert np.array_equal(curve.sigma_e, limits["sigma_e"].sel(F_DM="light")[0])
        assert curve.claims.mediator == "light"
    assert np.array_equal(hidx.spectrum("record.zip", table="Counts")["counts"], counts["counts"])


def test_the_command_takes_several_files_with_their_titles(cli):
    files = [STORE / "mass_limits.nc", STORE / "spectrum.nc"]
    assert cli("export", *files, "-o", "a.zip")[0] == 0
    assert contents("a.zip")[-1]["name"] == "spectrum"
    assert (
        cli("export", files[1], "--title", "Table 1", "--description", "Ours.", "-o", "b.zip")[0]
        == 0
    )
    assert contents("b.zip")[1]["description"].startswith("Ours.")
    assert "one --title for each" in cli("export", *files, "--title", "A", "-o", "c.zip")[2]


def test_a_bad_record_is_refused_and_leaves_no_file(limits):
    for products, path, message in (
        ([limits, limits], "a.zip", "two tables would be called"),
        ({"x" * 60: limits}, "a.zip", "64 characters"),
        ({"A": {"product": limits, "descripton": ""}}, "a.zip", "A: unknown key"),
        ([], "a.zip", "at least one"),
        ([limits], "a.csv", "one product"),
    ):
        with pytest.raises(hidx.HidxError, match=message):
            hidx.export(products, path)
        assert not Path(path).exists()
