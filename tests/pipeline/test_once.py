"""Each step is built once, each caution is said once, and figures are drawn beside the run."""

import html
from collections import Counter
from pathlib import Path

import pytest
import xarray as xr
from support import leave_figures_blank, quietly, write

import hidx
from hidx.engine.definition import Call
from hidx.pipeline import runner
from hidx.pipeline.painters import Job, Painters
from hidx.plots.layouts import rendered
from hidx.products.checkpoint import Checkpoint

RECIPE = """
[steps.response]
materials = "Si-ae"
m_chi = [0.5, 10, 50]
F_DM = "heavy"
n_e = 4
[steps.spectrum]
sources = ["sensei-2020", "protosensei-2019"]
[steps.cross_section_limits]
[steps.again]
stage = "cross_section_limits"
cl = 0.95
[steps.ladder]
results = "again"
[tables.first]
steps = "cross_section_limits"
[tables.second]
steps = "ladder"
"""
EVENTS = """
[[figures.events.panels]]
layers = [{ step = "again", view = "events", experiment = "sensei-2020", m_chi = 10 }]
"""


def run(text=RECIPE):
    with quietly():
        return hidx.run(write("r.toml", text), "out")


def test_each_step_is_built_once_and_is_what_a_direct_call_gives(monkeypatch):
    leave_figures_blank(monkeypatch)
    built, build = Counter(), Call.run
    monkeypatch.setattr(
        Call, "run", lambda call: built.update([call.definition.name]) or build(call)
    )
    products = run()
    assert (built["cross_section_limits"], built["ladder"]) == (2, 1)
    with quietly():
        direct = hidx.cross_section_limits(products["response"], products["spectrum"], cl=0.95)
        xr.testing.assert_identical(hidx.ladder(direct).compute(), products["ladder"].compute())


def test_a_step_names_its_chunks_alike_before_and_after_its_inputs_are_stored(monkeypatch):
    leave_figures_blank(monkeypatch)

    def chunk_names():
        product = runner.check_recipe(write("r.toml", RECIPE), Path("out")).ready["again"]
        return Checkpoint(product, Path("out/again.nc")).names

    before = chunk_names()
    run()
    Path("out/again.nc").unlink()
    assert chunk_names() == before != set()


def test_a_caution_is_said_once_beside_the_first_result_that_it_concerns(monkeypatch):
    leave_figures_blank(monkeypatch)
    run()
    page = html.unescape(Path("out/report.html").read_text("utf-8"))
    _, first, second, *_ = page.split("<section>")
    for words in ("Each of sensei-2020 and protosensei-2019 was analysed", "has not converged"):
        assert words in first and page.count(words) == 1
    assert "<code>again</code>: sensei-2020, heavy mediator, 0.5 MeV" in first
    assert "See also cautions" in second


@pytest.mark.slow
def test_a_recipe_gives_the_view_of_events_the_inputs_of_its_step():
    run(RECIPE + EVENTS)
    assert Path("out/figures/events.pdf").stat().st_size > 5000


@pytest.mark.slow
def test_another_process_draws_the_same_picture_and_survives_a_bad_figure():
    hidx.save(counts := hidx.spectrum("sensei-2020"), "counts.nc")
    panel = {"marks": [], "title": "", "yscale": None, "xlim": None, "ylim": None}
    layouts = {v: [panel | {"layers": [{"step": "a", "view": v}]}] for v in ("time", "events")}
    with Painters(1) as painters:
        painters.start()
        for name, layout in layouts.items():
            painters.offer(name, Job(layout, {"a": Path("counts.nc").absolute()}, Path.cwd()))
        assert painters.result("time") is None
        theirs = painters.result("events").files["png"]
    assert theirs == rendered(layouts["events"], {"a": counts})["png"]
