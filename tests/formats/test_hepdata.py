import zipfile

import pytest
import yaml
from support import write

import hidx
from hidx import HidxError, HidxWarning

SI = {"material": "Si", "exposure": "1 g day"}
CSV = """#: table_doi: 10.17182/hepdata.0.v1/t1
#: name: Table 1
#: description: Events, by charge
#: data_file: t.yaml
#: keyword phrases: Dark Matter
#: Exposure [g day],,,2
#: Kind,,,Observed
$n_e$,$n_e$ LOW,$n_e$ HIGH,Events
2,1.5,2.5,110
4,2.5,5.5,12

#: Exposure [g day],,,2
#: Kind,,,Total background
$n_e$,$n_e$ LOW,$n_e$ HIGH,Events,stat +,stat -,sys +,sys -
2,1.5,2.5,100,18,-18,24%,-24%
4,2.5,5.5,10,3,-3,4,-4
"""


def variable(name, values, **qualifiers):
    return {
        "header": {"name": name},
        "values": [value if isinstance(value, dict) else {"value": value} for value in values],
        "qualifiers": [{"name": key, "value": value} for key, value in qualifiers.items()],
    }


def table(*dependent, n_e=(2, 3)):
    entry = {"independent_variables": [variable("n_e", n_e)], "dependent_variables": [*dependent]}
    return yaml.safe_dump(entry)


def background(*errors):
    values = [{"value": v, "errors": [e]} for v, e in zip((100, 10), errors, strict=True)]
    return variable("Background", values)


OBSERVED = variable("Observed", [110, 12])


def test_the_errors_of_a_background_weaken_the_limit(small):
    write("t.yaml", table(OBSERVED, background({"symerror": 30}, {"symerror": "30%"})))
    typed = {"n_e": [2, 3], "counts": [110, 12], "background": [100, 10]}
    read, by_hand = (
        hidx.cross_section_limits(small, spectrum, m_chi=10, F_DM="heavy")["sigma_e"].values.item()
        for spectrum in (
            hidx.spectrum("t.yaml", **SI, shared_error=True),
            hidx.spectrum(typed, **SI, background_error=0.3),
        )
    )
    assert read / by_hand == pytest.approx(1) and read / 1.8e-35 == pytest.approx(1, rel=0.1)


def test_of_an_asymmetric_error_the_larger_side_is_used():
    uneven = {"asymerror": {"plus": 1, "minus": -2}}
    with pytest.warns(HidxWarning, match="asymmetric"):
        spectrum = hidx.spectrum(
            write("t.yaml", table(OBSERVED, background({"symerror": 30}, uneven))), **SI
        )
    assert spectrum["bin_error"].values[0] == pytest.approx([0.3, 0.2])


def test_a_wide_bin_is_not_taken_for_its_middle():
    write("t.yaml", table(OBSERVED, n_e=[2, {"value": 4, "low": 2.5, "high": 5.5}]))
    assert hidx.spectrum("t.yaml", **SI)["acceptance"].values[0, 1].tolist() == [0, 0, 1, 1, 1]


def test_columns_are_told_apart_by_their_qualifiers():
    kinds = (
        variable("Events", [110, 12], Kind="Data"),
        variable("Events", [9, 1], Kind="Background"),
    )
    spectrum = hidx.spectrum(write("t.yaml", table(*kinds)), **SI)
    assert spectrum["counts"].values.tolist() == [[110, 12]]
    assert spectrum["background"].values.tolist() == [[9, 1]]
    runs = (variable("Events", [n, 0], Run=f"run {n}", Exposure=f"{n} kg year") for n in (1, 2))
    write("t.yaml", table(*runs))
    with pytest.raises(HidxError, match="'Events: run 1, 1 kg year', 'Events: run 2, 2 kg year'"):
        hidx.spectrum("t.yaml", material="Si")
    chosen = {"Events: run 2, 2 kg year": "counts", "2": "unused"}
    second = hidx.spectrum("t.yaml", material="Si", columns=chosen).squeeze()
    assert second["counts"].values.tolist() == [2, 0] and (second["exposure"] == 2).all()


@pytest.mark.parametrize("separator", ",;\t")
def test_the_sites_csv_with_its_stacked_blocks(separator):
    spectrum = hidx.spectrum(write("t.csv", CSV.replace(",", separator)), material="Si").squeeze()
    assert spectrum["bin_label"].values.tolist() == ["2", "3-5"]
    assert spectrum["counts"].values.tolist() == [110, 12]
    assert spectrum["bin_error"].values == pytest.approx([0.3, 0.5])
    assert spectrum["exposure"].values * 365250 == pytest.approx([2, 2])


def test_one_of_several_tables_is_chosen_by_name_or_number():
    write("t.csv", CSV + "\n" + CSV.replace("Table 1", "Table 2").replace("110", "7"))
    other = table(variable("Observed", [7, 12], Exposure="2 g day"))
    write("t.yaml", f"name: Table 1\n---\n{table(OBSERVED)}---\nname: Table 2\n{other}")
    with zipfile.ZipFile("t.zip", "w") as archive:
        index = [{"name": f"Table {n}", "data_file": f"{n}.yaml"} for n in (1, 2)]
        archive.writestr("record/submission.yaml", yaml.safe_dump_all(index))
        archive.writestr("record/2.yaml", other)
    for name in ("t.csv", "t.yaml", "t.zip"):
        with pytest.raises(HidxError, match=r"the tables \['Table 1', 'Table 2'\]; choose one"):
            hidx.spectrum(name, material="Si")
        for choice in (2, "table 2"):
            assert hidx.spectrum(name, material="Si", table=choice)["counts"][0, 0] == 7


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[" * 100 + "]" * 100, "nested too deeply"),
        ("a: [", "not valid YAML"),
        ("a: 1", "no HEPData data table"),
        (table(variable("Observed", [1])), "'Observed' has 1 values, and others 2"),
        (table(OBSERVED, n_e=[2, {"low": 3, "high": 5}]), "row 2: .*may or may not hold its edges"),
        (table(OBSERVED, background({"symerror": "x"}, {})), "Background, row 1: 'x' is not a"),
    ],
    ids=range(6),
)
def test_a_faulty_table_names_the_cause(text, message):
    with pytest.raises(HidxError, match=f"^t.yaml: .*{message}"):
        hidx.spectrum(write("t.yaml", text), **SI)
