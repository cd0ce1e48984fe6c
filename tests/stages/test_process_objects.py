"""A process that is given as an object, with no package."""

import dask
import numpy as np
import pytest

import hidx
from hidx import HidxError

pytestmark = pytest.mark.filterwarnings("ignore::hidx.HidxWarning")
GRID = {"m_chi": [30, 300], "F_DM": "heavy", "n_e": 3, "v_min": "100:800:8"}
INELASTIC = {"name": "inelastic", "delta": 5}
# As in a notebook: no worker can import this class.
CELL = """
import numpy as np

STRENGTH = 1

class Splitting:
    def __init__(self, delta):
        self.delta = delta

    def matrix(self, medium, mediator, masses, n_e, speeds):
        return STRENGTH * medium.scattering(mediator, masses, n_e, speeds, self.delta)

    def threshold_speed(self, energy, m_chi, element):
        return 299792.458 * np.sqrt(2 * (energy + self.delta) / (1e6 * m_chi))
"""


def written(cell=CELL, delta=5):
    names = {"__name__": "__main__"}
    exec(cell, names)
    return names["Splitting"](delta)


def response(process, material="Si-ae", **more):
    return hidx.response(material, process=process, **GRID | more)


def label(process):
    return response(process)["process"].item()


def test_an_object_gives_the_rates_of_the_same_process_by_name():
    own = written()
    lazy = response(own)
    own.delta = 0
    assert np.array_equal(lazy["response"], response(INELASTIC)["response"])
    own_rate, named = (hidx.rate("Si-ae", m_chi=30, process=p) for p in (written(), INELASTIC))
    assert np.array_equal(own_rate["rate"], named["rate"])


@pytest.mark.slow
def test_it_is_computed_on_workers():
    own = response(written(), F_DM=lambda q: 1e3 / q)
    with dask.config.set(scheduler="processes", num_workers=1):
        on_worker = own["response"].values
    assert np.array_equal(on_worker, own["response"].values) and on_worker.any()


def test_the_label_follows_the_parameters_and_the_code():
    edits = [("STRENGTH = 1", "STRENGTH = 2"), ("STRENGTH * ", "STRENGTH / ")]
    others = [written(delta=5.0000001), *(written(CELL.replace(*edit)) for edit in edits)]
    assert label(written()) == label(written())
    assert label(written()).startswith("Splitting(delta=5) #")
    assert len({label(process) for process in [written(), *others]}) == 4
    with pytest.raises(HidxError, match="cannot merge"):
        hidx.merge(response(written()), response(others[1], m_chi=50))


@pytest.mark.slow
def test_a_file_serves_without_the_object():
    cell = CELL + "    cross_section = 'sigma_n'\n"
    own = response(written(cell))
    mock = hidx.mock("Si-ae", m_chi=300, exposure="1 kg year", n_e=3, process=written(cell))
    assert hidx.predict(own, hidx.fit(own, mock), material="Ge-ae")["best"].any()
    # Other digits make it a process that this program was never given.
    foreign = own.assign(process=own["process"].copy(data=own["process"].item()[:-8] + "0" * 8))
    fit = hidx.fit(foreign, mock)
    by_name = response(INELASTIC)
    ends = (
        hidx.rest(r, f)["upper"].values
        for r, f in ((foreign, fit), (by_name, hidx.fit(by_name, mock)))
    )
    np.testing.assert_allclose(*ends)
    ladder = hidx.ladder(hidx.cross_section_limits(foreign, mock))
    assert "sigma_n" in hidx.plot(ladder).get_ylabel()
    with pytest.raises(HidxError, match="a file holds no code"):
        hidx.predict(foreign, fit, material="Ge-ae").compute()


def test_a_process_that_reads_the_power_refuses_a_table():
    cell = CELL.replace("(mediator, masses", "(mediator._replace(power=mediator.power - 1), masses")
    with pytest.raises(HidxError, match=r"mediator\.squared"):
        response(written(cell), F_DM=lambda q: 1e3 / q).compute()


def test_a_class_or_half_a_process_is_refused():
    with pytest.raises(HidxError, match="not its class"):
        response(type(written()))
    with pytest.raises(HidxError, match="no method threshold_speed"):
        response(written(CELL.replace("def threshold_speed", "def other")))
