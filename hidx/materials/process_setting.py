"""The `process` setting: what the dark matter does in the target, and the response that follows."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import xarray as xr

from hidx import plugins
from hidx.arrays import Array
from hidx.engine.definition import check_keywords, keyword_model
from hidx.engine.settings import SPEEDS, parsed
from hidx.errors import HidxError, warn, within
from hidx.materials.medium import Medium, medium_of
from hidx.materials.screening import pole_of, with_default_rpa
from hidx.materials.targets import warn_if_truncated
from hidx.physics.mediators import mediator
from hidx.physics.units import quantity
from hidx.products.specs.process import ELASTIC

CROSS_SECTIONS = ("sigma_e", "sigma_n")
MASSES_TRIED = 9  # in the search for the pole of the screening


@dataclass(frozen=True)
class Process:
    """A plugin with its parameters. Here are the defaults of what a plugin may leave out."""

    name: str
    label: str  # like "inelastic(delta=-10 eV)": enough to make the process again
    plugin: Any

    @property
    def description(self) -> str:
        release = plugins.release("process", self.name)
        return f"{self.label} of {release}" if release else self.label

    @property
    def cross_section(self) -> str:
        return str(getattr(self.plugin, "cross_section", "sigma_e"))

    @property
    def needs_rpa(self) -> bool:
        return bool(getattr(self.plugin, "needs_rpa", True))

    @property
    def speeds(self) -> Any:
        """The default of `v_min`."""
        return getattr(self.plugin, "speeds", SPEEDS)

    def threshold_speed(self, energy: Any, m_chi: Any, element: str = "") -> Array:
        """The least speed in km/s that deposits an energy in eV, for a mass in MeV."""
        energy, m_chi = np.asarray(energy, float), np.asarray(m_chi, float)
        return np.asarray(self.plugin.threshold_speed(energy, m_chi, element))

    def screened(self, table: xr.Dataset) -> xr.Dataset:
        """The table as this process takes it."""
        return with_default_rpa(table) if self.needs_rpa else table

    def matrix(self, medium: Medium, F_DM: str, masses: Any, n_e: Array, speeds: Array) -> Array:
        """A(mass, n_e, speed): events per kg·year for a step of η̃ = 1/year."""
        masses, speeds = np.asarray(masses, float), np.asarray(speeds, float)
        matrix = np.asarray(self.plugin.matrix(medium, mediator(F_DM), masses, n_e, speeds))
        if matrix.shape != (len(masses), len(n_e), len(speeds)):
            raise HidxError(f"the process {self.name} must give a matrix (mass, n_e, speed)")
        if not (np.isfinite(matrix) & (matrix >= 0)).all():
            raise HidxError(f"the process {self.name} gave a rate that is negative or not finite")
        return matrix

    def check(
        self, medium: Medium, F_DM: Sequence[str], masses: Any, n_e: Array, speeds: Array
    ) -> None:
        """Refuse a response that would be wrong, and warn of one that is in doubt."""
        masses = np.asarray(masses, float)
        with within(medium.name):
            if hasattr(self.plugin, "check"):
                self.plugin.check(medium)
            self._refuse_pole(medium, masses, n_e, speeds[-1:])
        if hasattr(self.plugin, "cautions"):
            for text in self.plugin.cautions(medium, list(map(mediator, F_DM)), masses, n_e):
                warn(f"{medium.element or medium.name}: {text}")  # once for all of its tables

    def caveats(self, medium: Medium, n_e: Array) -> Array:
        """For each n_e: what to tell whoever uses it, or ""."""
        if hasattr(self.plugin, "caveats"):
            return np.asarray(self.plugin.caveats(medium, n_e))
        return np.full(len(n_e), "")

    def _refuse_pole(self, medium: Medium, masses: Array, n_e: Array, fastest: Array) -> None:
        tried = np.unique(np.geomspace(masses.min(), masses.max(), MASSES_TRIED))
        pole = pole_of(medium, np.inf if self.needs_rpa else fastest[0])
        if pole and self.matrix(pole, "heavy", tried, n_e, fastest).any():
            raise HidxError(
                f"{self.label} at up to {fastest[0]:g} km/s reaches the pole of the Thomas-Fermi "
                "screening, where rates are far too high; give the material screening='rpa'"
            )


def process(value: Any) -> Process:
    """From a name, a table of a name and parameters, or a label."""
    if isinstance(value, Process):
        return value
    given = _from_label(value) if isinstance(value, str) else value
    if not isinstance(given, Mapping) or "name" not in given:
        raise HidxError(
            f"a name or a table like {{name = 'inelastic', delta = '-10 eV'}} is needed, "
            f"not {value!r}"
        )
    name = str(given["name"])
    name = name if name in plugins.available("process") else name.lower()
    kind = plugins.load("process", name)
    units = getattr(kind, "units", {})
    in_units = {}
    for key in given.keys() - {"name"}:
        with within(key):
            in_units[key] = _in_unit(given[key], units[key]) if key in units else given[key]
    parameters = check_keywords(keyword_model(kind), in_units)
    made = Process(name, _label(name, parameters, units), kind(**parameters))
    _check_protocol(made)
    return made


def _in_unit(value: Any, unit: str) -> float:
    """Rounded, so that "0.01 keV" and 10 have one label."""
    return float(f"{quantity(value, unit):.12g}")


def _check_protocol(made: Process) -> None:
    for method in ("matrix", "threshold_speed"):
        if not hasattr(made.plugin, method):
            raise HidxError(f"the process {made.name!r} is broken: it has no method {method}")
    if made.cross_section not in CROSS_SECTIONS:
        raise HidxError(f"the process {made.name!r} must have sigma_e or sigma_n as cross_section")


def _label(name: str, parameters: Mapping[str, Any], units: Mapping[str, str]) -> str:
    parts = []
    for key, value in parameters.items():
        text = repr(value + 0.0).removesuffix(".0") if isinstance(value, float) else str(value)
        if not isinstance(value, float | int | str) or re.search(r"[,()=]", text):
            raise HidxError(f"{key} of a process must be a number or a word, not {value!r}")
        parts.append(f"{key}={text} {units.get(key, '')}".rstrip())
    return f"{name}({', '.join(parts)})" if parts else name


def _from_label(label: str) -> dict[str, str]:
    match = re.fullmatch(r"([^()]+)\((.*)\)", label.strip())
    if not match:
        return {"name": label.strip()}
    pairs = [part.partition("=") for part in match[2].split(",") if part.strip()]
    given = {key.strip(): text.strip() for key, _, text in pairs}
    if len(given) < len(pairs):
        raise HidxError(f"{label!r} gives a parameter twice")
    return given | {"name": match[1].strip()}


ProcessSetting = Annotated[Any, parsed(process)]


def label_of(product: xr.Dataset) -> str:
    return str(product["process"].values.item()) if "process" in product.variables else ELASTIC


def process_of(product: xr.Dataset) -> Process:
    """The process that a product records."""
    return process(label_of(product))


def matrix_of(
    table: xr.Dataset, process: Process, F_DM: str, masses: Any, n_e: Array, speeds: Array
) -> Array:
    """A(mass, n_e, speed) of a material at once, with all the checks of `response`."""
    medium = medium_of(process.screened(table))
    warn_if_truncated(medium.name, medium.channels, n_e)
    process.check(medium, [F_DM], masses, n_e, speeds)
    return process.matrix(medium, F_DM, masses, n_e, speeds)


def threshold_speeds(response: xr.Dataset) -> xr.DataArray:
    """In km/s (material, m_chi): below this, a particle frees no electron."""
    recorded, masses = process_of(response), response["m_chi"].values
    elements = response["element"].values if "element" in response else None
    speeds = [
        recorded.threshold_speed(energy, masses, "" if elements is None else str(elements[row]))
        for row, energy in enumerate(response["threshold_energy"].values)
    ]
    return xr.DataArray(speeds, {"material": response["material"].values, "m_chi": masses})
