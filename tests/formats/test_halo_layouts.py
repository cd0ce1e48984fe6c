"""A halo's table gives the same halo in the layouts that programs write it in."""

import numpy as np
import pytest
from support import write

from hidx import HidxError, HidxWarning
from hidx.halos.one_halo import halo
from hidx.halos.sets import halo_set

SPEEDS = np.linspace(0, 780, 40)
SHAPE = SPEEDS**2 * np.exp(-((SPEEDS / 260) ** 2))
DENSITY = SHAPE / np.trapezoid(SHAPE, SPEEDS)
COLUMNS = "\n".join(f"{v} {f}" for v, f in zip(SPEEDS, DENSITY, strict=True))
ROWS = [" ".join(map(str, row)) for row in (SPEEDS, DENSITY)]


def eta(text, **keys):
    (member,) = halo_set({"file": write("h.txt", text), "speed_unit": "km/s", **keys}).members
    return member.eta(SPEEDS)


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(ROWS),
        f"speed {ROWS[0]}\nf {ROWS[1]}".replace(" ", ","),
        f"40 2\n{COLUMNS}",
        f"2 40\n{COLUMNS}",
        f"40\n{COLUMNS}",
        f"40 2\nspeed f\n{COLUMNS}",
        f"My halo\n40.0 2.0\n{COLUMNS}",
        f"40 2\n{COLUMNS}\n".replace(" ", ",").replace("\n", ",\n"),
        f"Mine\n{ROWS[0]} \n{ROWS[1]} \n  ".replace(" ", ","),
    ],
    ids=lambda text: repr(text[:12]),
)
def test_layouts(text):
    np.testing.assert_array_equal(eta(text), eta(COLUMNS))


def test_a_short_table_of_eta_in_rows():
    in_rows = "0 200 400 600 800\n0.0036 0.0024 0.0007 0.0001 0"
    in_columns = "0 0.0036\n200 0.0024\n400 0.0007\n600 0.0001\n800 0"
    np.testing.assert_array_equal(eta(in_rows, kind="eta"), eta(in_columns, kind="eta"))


def test_a_first_row_that_could_be_the_size_is_kept_with_a_warning():
    with pytest.warns(HidxWarning, match="line 1: '3 2' is read as a row"):
        kept = eta("3 2\n100 9\n300 30\n600 0", normalize=True)
    np.testing.assert_allclose(
        kept, eta("speed f\n3 2.000000000001\n100 9\n300 30\n600 0", normalize=True)
    )


def test_one_column_of_a_wider_table_is_found_by_its_heading():
    wider = "\n".join(f"{line} 1" for line in COLUMNS.splitlines())
    with pytest.raises(HidxError, match="For one column of a wider table, head that column f"):
        halo({"file": write("h.txt", f"speed A B\n{wider}"), "speed_unit": "km/s"})
    with pytest.warns(HidxWarning, match="'B' is not used"):
        np.testing.assert_array_equal(eta(f"speed f B\n{wider}"), eta(COLUMNS))
