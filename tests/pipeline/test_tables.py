"""Tables of whole products."""

import pytest
from support import leave_figures_blank, write

import hidx

STEPS = """
[each.run]
short = { exposure = "1 g day" }
long = { exposure = "2 g day" }
[steps."{run}"]
stage = "mock"
materials = "Si"
m_chi = 50
n_e = [2, 3]
exposure = "{run.exposure}"
[tables.counts]
"""


def test_whole_products_stand_one_below_another(cli, monkeypatch):
    leave_figures_blank(monkeypatch)
    table = 'steps = "{run}"\nvariables = "counts"\nselect = { bin = 1 }'
    status, out, err = cli("run", write("r.toml", STEPS + table))
    assert status == 0, err
    header, _, *rows = (line.split() for line in out.strip().splitlines()[1:])
    assert header == ["step", "experiment", "bin", "counts"]
    for row, name in zip(rows, ("short", "long"), strict=True):
        counts = hidx.open(f"stores/r/{name}.nc")["counts"].sel(bin=1).item()
        assert row[0] == name and float(row[-1]) == pytest.approx(counts, rel=5e-3)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('steps = "lung"', "Did you mean 'long'"),
        ('steps = "long"\nvariables = ["count"]', "Did you mean 'counts'"),
        ('steps = "long"\nselect = { m_chi = 1 }', "long: unknown axis 'm_chi'"),
        ('steps = "long"\nrows = [{ a = 1 }]', "table counts: give either rows, or steps"),
        ('title = "empty"', "table counts: give either rows, or steps"),
    ],
)
def test_a_faulty_table_is_refused_before_any_work(cli, table, message):
    status, _, err = cli("validate", write("r.toml", STEPS + table))
    assert status == 1 and message in err
