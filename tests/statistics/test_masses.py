import numpy as np
import pytest

from hidx.statistics.masses import mass_range

MASSES = np.geomspace(1, 1000, 19)
X = np.log(MASSES / 30)


def test_limits_are_refined_between_grid_points():
    found = mass_range(MASSES, (3 * X) ** 2 + 1, 10)
    assert (found.lower, found.upper) == pytest.approx((30 / np.e, 30 * np.e), rel=2e-3)
    assert found.shape == "bounded"


@pytest.mark.parametrize(
    ("statistic", "lower", "upper", "shape"),
    [
        (0 * X, 0, np.inf, "open"),
        (0 * X + 20, np.nan, np.nan, "empty"),
        (0 * X + np.inf, np.nan, np.nan, "empty"),
        (np.where(abs(X) < 1, 20, 0), 0, np.inf, "split"),
        (np.where(MASSES > 11, 0, np.inf), 10, np.inf, "open"),
        (np.where(abs(X) < 0.1, 0, np.inf), MASSES[8], MASSES[10], "coarse"),
    ],
)
def test_odd_ranges_are_reported_as_what_they_are(statistic, lower, upper, shape):
    found = mass_range(MASSES, statistic, 10)
    assert (found.lower, found.upper) == pytest.approx((lower, upper), nan_ok=True)
    assert found.shape == shape
