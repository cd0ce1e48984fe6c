"""The stage `predict`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from hidx.engine import settings
from hidx.engine.definition import Input, stage
from hidx.engine.selection import select
from hidx.errors import HidxError, warn
from hidx.folding.refold import refold
from hidx.materials.process_setting import process_of
from hidx.materials.table_sources import find
from hidx.products.build import build, code
from hidx.products.own_mediators import recorded_mediators
from hidx.stages.extremes import extremes
from hidx.stages.response import response as make_response
from hidx.statistics.thresholds import Wilks


@dataclass(frozen=True)
class Target:
    """A label in the response, or else a material's name or path."""

    source: Any

    @property
    def description(self) -> Any:
        """With the tables that it would name, so that the lineage has their hashes."""
        try:
            return [Path(self.source).name, find(self.source)]
        except HidxError:
            return self.source


@stage("predict", version=3, takes={"material": Input(("material",), many=True, find=Target)})
def predict(
    response: xr.Dataset,
    fit: xr.Dataset,
    *,
    material: list[Target | xr.Dataset] | None = None,
    cl: settings.Level | None = None,
    m_chi: settings.SomeMasses = None,
    F_DM: settings.SomeMediators = None,
) -> xr.Dataset:
    """The rates in other targets, per kg·year: the best fit's, and their exact range.

    The upper end is inf where a bin sees slower particles than any fitted bin does.

    Args:
        response: The one that the fit used.
        fit: With its step heights.
        material: Targets; by default the response's. One that it lacks is computed on its grid.
        cl: A confidence level for each rate. Without one, the range is over the REST.
        m_chi: Some of the fit's masses, in MeV; by default all.
        F_DM: Some of its mediators.
    """
    fit, folded = refold(response, fit, F_DM=F_DM, m_chi=m_chi)
    grid = {name: fit[name].values for name in ("F_DM", "m_chi")}
    own, parts = select(response, **grid), []
    labels = list(own["material"].values)
    for given in material or map(Target, labels):
        target = given.source if isinstance(given, Target) else given
        if isinstance(target, str) and target in labels:
            parts.append(own.sel(material=[target]))
            if (cut := parts[-1]["status"].values[0] == code("response", "truncated")).any():
                warn(f"{target}: n_e ≥ {own['n_e'].values[cut][0]} is undercounted")
        else:
            axes = {name: own[name].values for name in ("n_e", "v_min")}
            recorded = recorded_mediators(own)
            model = grid | {"F_DM": [recorded.get(label, label) for label in grid["F_DM"]]}
            parts.append(make_response(target, **model, **axes, process=process_of(response)))
    rates = xr.Variable.concat([part["response"].variable for part in parts], "material")
    rates = rates.transpose(..., "material", "n_e", "v_min")
    rise = xr.Variable((), Wilks.of(folded.blank).rise(cl)) if cl else None
    results = extremes("predict", fit, folded, rates, rise, {})
    names = [part["material"].item() for part in parts]
    coords = folded.coords | {"material": names, "n_e": own["n_e"].values}
    references = "\n".join(part.attrs.get("references", "") for part in parts)
    return build("predict", results | ({"cl": cl} if cl else {}), coords, references=references)
