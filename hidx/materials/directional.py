"""Materials with directions: from files or functions to a product, and back to its transitions.

Such a product also holds the ordinary form factor of its powder, in which each transition is a
thin cell of energy. So whatever knows nothing of directions treats it as any other crystal.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError, warn, within
from hidx.formats.grids import LEAST_Q_RANGE, check_cells
from hidx.formats.harmonic_tables import Expansion, read_harmonics
from hidx.physics import harmonics, transitions
from hidx.physics.constants import KG_PER_U, Q_0
from hidx.physics.form_factors import centres, subdivide
from hidx.physics.transitions import Transitions
from hidx.products.build import build
from hidx.products.lineage import content_hash, stamp

BOX = "box"
ONE_COUNT = "one count"  # the name of the yield: each transition is a count in the bin n_e = 1
METHOD = "Anisotropic targets: Lillard, arXiv:2310.01480 and 2310.01483"
L_MAX = 36  # of a function, by default
CELL_WIDTH = 0.01  # of q, at most
LEAST_Q = 200.0  # eV: particles of 1000 km/s need more to deposit 1 eV, so cells below are wider
LINE_WIDTH = 4e-5  # eV
ENERGY_DECIMALS = 4  # Transitions whose energies in eV agree to so many are one.
NOTICEABLE = 0.01  # of the largest mean over directions
# Vectors in eV, at whose values a lineage knows a function.
PROBES = np.geomspace(LEAST_Q, 3e4, 64)[:, None] * harmonics.half_sphere(4)[0]


@dataclass(frozen=True)
class Function:
    """A user's |f|² of the vector q in eV."""

    function: Callable[[Array], Any]

    def __call__(self, q: Array) -> Array:
        try:
            values = np.asarray(self.function(q))
        except (TypeError, ValueError, IndexError) as error:
            raise HidxError(f"the function must take an array (N, 3) of q in eV: {error}") from None
        if values.shape != q.shape[:1] or values.dtype.kind not in "fiu":
            raise HidxError("the function must give one real |f|² for each row of an array (N, 3)")
        if not (is_valid := np.isfinite(values) & (values >= 0)).all():
            where = q[is_valid.argmin()].round(1).tolist()
            raise HidxError(f"the function's |f|² is negative or not finite at q = {where} eV")
        return values

    @property
    def description(self) -> Any:
        return {"function": content_hash({"": xr.Variable("q", self(PROBES))})}


@dataclass(frozen=True)
class Sources:
    """A file or a function for each transition, not yet read."""

    description: Sequence[Path | Function]


def has_directions(material: xr.Dataset) -> bool:
    return "f_lm" in material


def refuse_settings(of_other_materials: dict[str, Any]) -> None:
    for name, value in of_other_materials.items():
        if value is not None:
            raise HidxError(
                f"{name} has no effect with a material with directions: each of its transitions "
                "is one count, and its form factor is taken as it is"
            )


def read(
    sources: Sources,
    energies: Sequence[float] | None,
    cell_mass: float | None,
    q_max: float | None,
    q_unit: str | None,
    l_max: int | None,
) -> xr.Dataset:
    """From a source for each transition. Energies and q_max are in eV, and the mass in kg."""
    given = sources.description
    if energies is None or len(energies) != len(given):
        raise HidxError(
            f"a material with directions needs the energy of each of its transitions, like "
            f"energy='4.24 eV'; it has {len(given)}, and {len(energies or ())} are given"
        )
    if not cell_mass:
        raise HidxError("set cell_mass, the mass that the form factor is for, like '721 u'")
    if q_max and q_max < LEAST_Q_RANGE:
        raise HidxError(f"q_max is only {q_max:g} eV; give its unit, like '24 keV'")
    expansions = [_expansion(each, q_max, q_unit, l_max) for each in given]
    names = [each.name if isinstance(each, Path) else "a function" for each in given]
    table = _product(_on_common_cells(expansions, np.array(energies), cell_mass))
    name = given[0].stem if isinstance(given[0], Path) else "material"
    return table.assign_attrs(name=name, source=f"{expansions[0].format} table: {', '.join(names)}")


@cache
def box() -> xr.Dataset:
    """The example of arXiv:2310.01483. It is a toy, and stands for no real material."""
    expansion = _projected(transitions.box, 10 * Q_0, L_MAX)
    table = _product(_on_common_cells([expansion], np.array([transitions.BOX_ENERGY]), KG_PER_U))
    source = "a toy, and no real material: an electron in a box of 4 × 7 × 10 bohr, for each 1 u"
    lineage = {"stage": "built in", "version": 1, "settings": {"toy": BOX}, "inputs": {}}
    return stamp(table.assign_attrs(name=BOX, source=source), "material", lineage)


def _expansion(
    source: Path | Function, q_max: float | None, q_unit: str | None, l_max: int | None
) -> Expansion:
    if isinstance(source, Path):
        with within(source):
            expansion = read_harmonics(source, q_max, q_unit, l_max)
        mean = expansion.f_lm[:, 0]
        if mean.min() < -NOTICEABLE * mean.max():
            warn(f"{source.name}: |f|² has a negative mean at some q, which is taken as 0")
        return expansion
    if not q_max:
        raise HidxError("a function needs q_max, the momentum past which it is 0, like '24 keV'")
    if q_unit:
        warn("a function is given q in eV, so q_unit has no effect; leave it out")
    probes = PROBES * q_max / np.linalg.norm(PROBES[-1])
    if abs(source(probes) - source(-probes)).max() > NOTICEABLE * source(probes).max():
        raise HidxError("the function differs between q and −q; give the mean of the two")
    return _projected(source, q_max, L_MAX if l_max is None else l_max)


def _projected(function: Callable[[Array], Array], q_max: float, l_max: int) -> Expansion:
    edges = _cells(np.array([0, q_max]))
    return Expansion(edges, transitions.projected(function, centres(edges), l_max), "projected")


def _cells(edges: Array) -> Array:
    """Edges that hold the given ones, with no cell above LEAST_Q wider than CELL_WIDTH."""
    steps = LEAST_Q * 2 ** np.arange(0, 40, 0.25)  # `subdivide` cuts evenly between these
    is_inside = (edges[0] < steps) & (steps < edges[-1])
    return subdivide(np.union1d(edges, steps[is_inside]), CELL_WIDTH, CELL_WIDTH * LEAST_Q)


def _on_common_cells(expansions: list[Expansion], energies: Array, cell_mass: float) -> Transitions:
    """Transitions of one energy are added up."""
    edges = _cells(np.unique(np.concatenate([each.q for each in expansions])))
    distinct, place = np.unique(energies.round(ENERGY_DECIMALS), return_inverse=True)
    shape = len(distinct), len(edges) - 1, max(each.f_lm.shape[1] for each in expansions)
    check_cells(np.prod(shape))
    f_lm = np.zeros(shape)
    for transition, each in zip(place, expansions, strict=True):
        f_lm[transition, :, : each.f_lm.shape[1]] += _values_at(centres(edges), each)
    return Transitions(distinct, edges, f_lm * (f_lm[..., :1] > 0), cell_mass)


def _values_at(q: Array, expansion: Expansion) -> Array:
    """(q, harmonic), and 0 outside the table."""
    if expansion.has_cells:
        cell = np.searchsorted(expansion.q, q).clip(1, len(expansion.f_lm)) - 1
        values = expansion.f_lm[cell]
    else:
        values = scipy.interpolate.CubicSpline(expansion.q, expansion.f_lm)(q)
    return np.asarray(values * ((expansion.q[0] < q) & (q < expansion.q[-1]))[:, None])


def _product(lines: Transitions) -> xr.Dataset:
    ends = (lines.energies[:, None] + [-LINE_WIDTH / 2, LINE_WIDTH / 2]).ravel()
    if ends[0] <= 0:
        raise HidxError(f"a transition's energy must be at least {10.0**-ENERGY_DECIMALS} eV")
    if not lines.f_lm.any():
        raise HidxError("the form factor is 0 everywhere")
    # An empty cell after the last line shows that the table lacks no events.
    energy_edges = np.append(ends, 1.25 * ends[-1])
    powder = np.zeros((len(energy_edges) - 1, len(lines.q_edges) - 1))
    powder[::2] = lines.as_crystal(LINE_WIDTH)
    variables = {
        "form_factor": powder,
        "energy_edges": energy_edges,
        "q_edges": lines.q_edges,
        "cell_mass": lines.cell_mass,
        "ionization_probability": np.array([[1.0], [1.0], [0.0]]),
        "transition_energy": lines.energies,
        "f_lm": lines.f_lm,
    }
    coords = {
        "energy": centres(energy_edges),
        "q": centres(lines.q_edges),
        "ionization_energy": energy_edges[[0, -2, -1]],
        "n_e": [1],
        "transition": np.arange(1, len(lines.energies) + 1),
        "harmonic": harmonics.labels(lines.l_max),
    }
    notes = {"element": "", "screening": "none", "ionization": ONE_COUNT, "references": METHOD}
    return build("material", variables, coords, **notes)


def by_harmonic(values: xr.DataArray, l_max: int | None = None) -> xr.DataArray:
    """With all harmonics up to `l_max` in their order, whatever a selection left of them."""
    own = max(int(str(label).split(",")[0]) for label in values["harmonic"].values)
    wanted = harmonics.labels(own if l_max is None else min(own, l_max))
    return values.reindex(harmonic=wanted, fill_value=0)


def transitions_of(material: xr.Dataset, l_max: int | None = None) -> Transitions:
    """With the harmonics up to `l_max`, by default all."""
    f_lm = by_harmonic(material["f_lm"], l_max).transpose("transition", "q", "harmonic").values
    energies, edges = material["transition_energy"].values, material["q_edges"].values
    lines = Transitions(energies, edges, f_lm, float(material["cell_mass"]))
    powder = material["form_factor"].transpose("energy", "q").values[::2]
    is_own = material.attrs.get("ionization") == ONE_COUNT and len(powder) == len(energies)
    if not (is_own and np.allclose(powder, lines.as_crystal(LINE_WIDTH), rtol=1e-6, atol=0)):
        raise HidxError(
            "the material's powder no longer follows from its harmonics; a material with "
            "directions takes no other yield, and is changed by making it anew from its source"
        )
    return lines
