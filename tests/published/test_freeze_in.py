import numpy as np
import pytest

from hidx.physics.freeze_in import freeze_in


def test_the_line_follows_its_authors_table(reference):
    mass_in_gev, _, theirs = np.loadtxt(reference / "limits/FreezeIn.txt").T
    assert freeze_in(1e3 * mass_in_gev) / theirs == pytest.approx(1, rel=0.011)


def test_the_line_is_not_extrapolated():
    assert np.isnan(freeze_in([0.09, 2e7])).all()
