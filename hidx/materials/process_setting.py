"""The `process` setting: what the dark matter does in the target, and the response that follows."""

import copy
import inspect
import re
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NoReturn

import numpy as np
import xarray as xr

from hidx import plugins
from hidx.arrays import Array
from hidx.engine.definition import check_keywords, keyword_model
from hidx.engine.settings import SPEEDS, parsed
from hidx.errors import HidxError, warn, within
from hidx.materials.medium import Medium, medium_of
from hidx.materials.process_objects import label_of_object
from hidx.materials.screening import pole_of, with_default_rpa
from hidx.materials.targets import warn_if_truncated
from hidx.physics.mediators import AnyMediator, any_mediator
from hidx.physics.tabulated_mediator import Q, TabulatedMediator
from hidx.physics.units import quantity
from hidx.products.specs.process import ELASTIC, OBJECT_LABEL

CROSS_SECTIONS = ("sigma_e", "sigma_n")
MASSES_TRIED = 9  # in the search for the pole of the screening, or for the end of an F_DM
FormFactor = str | AnyMediator


@dataclass(frozen=True)
class Process:
    """A plugin with its parameters. Here are the defaults of what a plugin may leave out."""

    name: str
    label: str  # like "inelastic(delta=-10 eV)": enough to make an installed process again
    plugin: Any

    @property
    def is_object(self) -> bool:
        """Whether it was given as an object, which its label cannot make again."""
        return bool(re.fullmatch(OBJECT_LABEL, self.label))

    @property
    def description(self) -> str:
        release = not self.is_object and plugins.release("process", self.name)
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

    def matrix(
        self, medium: Medium, F_DM: FormFactor, masses: Any, n_e: Array, speeds: Array
    ) -> Array:
        """A(mass, n_e, speed): events per kg·year for a step of η̃ = 1/year."""
        masses, speeds = np.asarray(masses, float), np.asarray(speeds, float)
        matrix = np.asarray(self.plugin.matrix(medium, any_mediator(F_DM), masses, n_e, speeds))
        if matrix.shape != (len(masses), len(n_e), len(speeds)):
            raise HidxError(f"the process {self.name} must give a matrix (mass, n_e, speed)")
        if not (np.isfinite(matrix) & (matrix >= 0)).all():
            raise HidxError(f"the process {self.name} gave a rate that is negative or not finite")
        return matrix

    def check(
        self, medium: Medium, F_DM: Sequence[FormFactor], masses: Any, n_e: Array, speeds: Array
    ) -> None:
        """Refuse a response that would be wrong, and warn of one that is in doubt."""
        masses = np.asarray(masses, float)
        with within(medium.name):
            if hasattr(self.plugin, "check"):
                self.plugin.check(medium)
            self._refuse_pole(medium, masses, n_e, speeds[-1:])
            for own in (one for one in F_DM if isinstance(one, TabulatedMediator)):
                self._refuse_unknown_momenta(medium, own, masses, n_e, speeds[-1:])
        if hasattr(self.plugin, "cautions"):
            for text in self.plugin.cautions(medium, list(map(any_mediator, F_DM)), masses, n_e):
                warn(f"{medium.element or medium.name}: {text}")  # once for all of its tables

    def caveats(self, medium: Medium, n_e: Array) -> Array:
        """For each n_e: what to tell whoever uses it, or ""."""
        if hasattr(self.plugin, "caveats"):
            return np.asarray(self.plugin.caveats(medium, n_e))
        return np.full(len(n_e), "")

    def _refuse_pole(self, medium: Medium, masses: Array, n_e: Array, fastest: Array) -> None:
        pole = pole_of(medium, np.inf if self.needs_rpa else fastest[0])
        if pole and self.matrix(pole, "heavy", _some_of(masses), n_e, fastest).any():
            raise HidxError(
                f"{self.label} at up to {fastest[0]:g} km/s reaches the pole of the Thomas-Fermi "
                "screening, where rates are far too high; give the material screening='rpa'"
            )

    def _refuse_unknown_momenta(
        self, medium: Medium, own: TabulatedMediator, masses: Array, n_e: Array, fastest: Array
    ) -> None:
        """A form factor must be known at every q that gives any rate."""

        def gives_a_rate(momenta: Array) -> bool:
            there = TabulatedMediator(own.label, momenta.astype(float))
            return bool(self.matrix(medium, there, _some_of(masses), n_e, fastest).any())

        is_unknown = np.isnan(own.values)
        if not (is_unknown.any() and gives_a_rate(is_unknown)):
            return
        low = Q[bisect_left(Q, True, key=lambda q: gives_a_rate(q >= Q))]
        high = Q[bisect_left(Q, True, key=lambda q: not gives_a_rate(q < Q))]
        needed = Q[is_unknown & (low <= Q) & (high >= Q)]
        raise HidxError(
            f"F_DM {own.label!r} is not known, or not finite, at q = {needed[0]:.3g} eV. These "
            f"masses, speeds and bins need it from {low / 1.01:.3g} to {high * 1.01:.3g} eV; give "
            "it there, with zeros where it vanishes"
        )


def _some_of(masses: Array) -> Array:
    return np.unique(np.geomspace(masses.min(), masses.max(), MASSES_TRIED))


@dataclass(frozen=True)
class Absent:
    """Stands for an object that a product names, and that this program was not given."""

    label: str
    cross_section: str

    def matrix(self, *_: Any) -> NoReturn:
        raise HidxError(
            f"the process {self.label} was an object, and a file holds no code. Give that object "
            "as `process` to compute more rates, or use the materials that the response has"
        )

    threshold_speed = matrix


# The objects that this program was given, by label: `predict` needs them for other materials.
_objects: dict[str, Process] = {}


def process(value: Any) -> Process:
    """From a name, a table of a name and parameters, a label, or an object."""
    if isinstance(value, Process):
        return value
    if hasattr(value, "matrix") or hasattr(value, "threshold_speed"):
        return _from_object(value)
    if isinstance(value, str) and (match := re.fullmatch(OBJECT_LABEL, value)):
        return _named_object(value, "sigma_n" if match["on_nuclei"] else "sigma_e")
    given = _from_label(value) if isinstance(value, str) else value
    if not isinstance(given, Mapping) or "name" not in given:
        raise HidxError(
            f"a name or a table like {{name = 'inelastic', delta = '-10 eV'}} is needed, "
            f"or an object with the methods matrix and threshold_speed, not {value!r}"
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


def _from_object(plugin: Any) -> Process:
    if inspect.isclass(plugin):
        raise HidxError(f"give an object, as in {plugin.__name__}(...), and not its class")
    # A response is computed later, when the user may have changed the original.
    made = Process(type(plugin).__name__, label_of_object(plugin), copy.deepcopy(plugin))
    _check_protocol(made)
    _objects[made.label] = made
    return made


def _named_object(label: str, cross_section: str) -> Process:
    """The object itself, unless a variable that its code uses has changed since."""
    if label in _objects and label_of_object(_objects[label].plugin) == label:
        return _objects[label]
    return Process(label.partition("(")[0], label, Absent(label, cross_section))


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
    table: xr.Dataset, process: Process, F_DM: FormFactor, masses: Any, n_e: Array, speeds: Array
) -> Array:
    """A(mass, n_e, speed) of a material at once, with all the checks of `response`."""
    medium = medium_of(process.screened(table))
    warn_if_truncated(medium.name, medium.channels, n_e)
    process.check(medium, [F_DM], masses, n_e, speeds)
    return process.matrix(medium, F_DM, masses, n_e, speeds)


def threshold_speeds(response: xr.Dataset) -> xr.DataArray:
    """In km/s (material, m_chi): below this, a particle frees no electron."""
    if "threshold_speed" in response:
        return response["threshold_speed"].transpose("material", "m_chi").compute()
    recorded, masses = process_of(response), response["m_chi"].values
    elements = response["element"].values if "element" in response else None
    speeds = [
        recorded.threshold_speed(energy, masses, "" if elements is None else str(elements[row]))
        for row, energy in enumerate(response["threshold_energy"].values)
    ]
    return xr.DataArray(speeds, {"material": response["material"].values, "m_chi": masses})
