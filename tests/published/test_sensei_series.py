"""SENSEI's series of images (arXiv:2510.20889), read as docs/series.md reads it."""

import re
import shutil

import pytest
from support import ROOT

import hidx

PER_G_DAY = 1 / 365_250  # kg·year
FILE = "SENSEI_diurnal_modulation_data.csv"
SKIPPED = re.compile(r"<!-- not run: .*? -->\n```python\n(.*?)```", re.S)


@pytest.fixture(scope="module")
def page(reference, tmp_path_factory):
    """The names that the page's first example leaves, with the release in the cache."""
    folder = tmp_path_factory.mktemp("cache") / "sensei-minos-series"
    folder.mkdir()
    shutil.copyfile(reference / "sensei" / FILE, folder / FILE)
    names = {
        "hidx": hidx,
        "examples": SKIPPED.findall((ROOT / "docs/series.md").read_text("utf-8")),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HIDX_CACHE", str(folder.parent))
        patch.setenv("HIDX_MIRROR", (folder / "no-mirror").as_uri())
        exec(names["examples"][0], names)
    return names


def test_the_amplitude_is_senseis(page):
    series = page["readings"]["6 h later"]
    assert series["counts"].shape == (8, 141)
    found = hidx.daily_amplitude(series)
    numbers = [found[name].item() * PER_G_DAY for name in ("amplitude", "error", "upper")]
    # These are from a separate fit, to the alternation of the images.
    assert numbers == pytest.approx([3.13, 2.69, 6.58], rel=0.1)
    assert numbers[-1] == pytest.approx(6.8, rel=0.1)  # the published limit
    assert found["power"].max() < found["threshold"]


def test_as_labelled_the_images_hardly_see_the_wind_turn(page):
    errors = {name: hidx.daily_amplitude(s)["error"] for name, s in page["readings"].items()}
    assert errors["as labelled"] > 5 * errors["6 h later"]


def test_poissons_errors_would_give_a_false_peak(page):
    found = hidx.daily_amplitude(hidx.spectrum(page["readings"]["6 h later"], scatter="poisson"))
    assert found["power"].max() > 2 * found["threshold"]
