"""A material's charge yield. The cascade and the Fano model become tables of P(n_e | E)."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine.settings import file
from hidx.errors import HidxError, unknown, warn
from hidx.files import existing
from hidx.formats.curves import read_yield
from hidx.formats.downloads import DOWNLOADS, fetched
from hidx.materials.product import (
    YIELD_CONSTANTS,
    YIELD_FROM,
    check_constants,
    edited_constants,
    ionization_model,
    threshold_energy,
    with_constants_noted,
)
from hidx.physics import cascade
from hidx.physics.constants import TARGETS, Target
from hidx.physics.energy_nodes import BY_ENERGY, NODES, node_shares
from hidx.physics.ionization import fano_probabilities
from hidx.products.build import build
from hidx.products.lineage import lines

MAX_PAIRS = 60  # a computed yield ends at this many pair energies, or with the form factor
NEGLIGIBLE = 1e-12  # a smaller chance is rounding
# eV: here silicon's P(2) grows up to sixfold in 0.1 eV, and interpolation needs finer steps.
SILICON_TAIL = np.arange(2.3, 3.2, 0.02)
CASCADE_REFERENCE = (
    "Charge yield: Alig, Bloom and Struck, Phys. Rev. B 22, 5565; "
    "Ramanathan and Kurinsky, arXiv:2004.10709"
)


def yield_choice(value: Any) -> Path | str:
    """The name of a model, or a table's file."""
    if isinstance(value, str):
        tables = [name for name, entry in DOWNLOADS.items() if entry.holds == "ionization"]
        if value.lower() in (*YIELD_CONSTANTS, BY_ENERGY):
            return value.lower()
        if value in tables:
            return fetched(value)[0]
        if value.replace("-", "").isalpha() and existing(value) is None:
            raise unknown("ionisation model or file", value, [*YIELD_CONSTANTS, BY_ENERGY, *tables])
    return file(value)


def with_yield(
    table: xr.Dataset, ionization: str | Path | None, given: dict[str, Any]
) -> xr.Dataset:
    """The material with these constants, and a model or a file as its yield. None keeps its own."""
    model = "table" if isinstance(ionization, Path) else ionization or ionization_model(table)
    given = given if ionization else edited_constants(table) | given
    _check_choice(table, model, given)
    changed = bool(ionization or given)
    if ionization or (given and "shell" not in table.dims):
        table = _without_yield(table, keep_fano_factor=model == "fano")
    table = _with_constants(table, model, given)
    if isinstance(ionization, Path):
        table = _with_file(table, ionization)
    elif changed and model in ("cascade", "fano"):
        table = _with_computed(table, model)
    elif ionization == BY_ENERGY:
        table = _with_energy_nodes(table)
    top = float(table["energy_edges"][-1])
    if "shell" not in table.dims and threshold_energy(table) >= top:
        raise HidxError(f"the table ends at {top:g} eV, before any electron is freed")
    if top > 1e6 * float(table.get("pair_energy", top)):
        raise HidxError("pair_energy is too small for this table")
    return with_constants_noted(table)


def _check_choice(table: xr.Dataset, model: str, given: dict[str, Any]) -> None:
    liquid = "shell" in table.dims
    target = "a liquid" if liquid else "a crystal"
    if model in YIELD_CONSTANTS and liquid != (model == "binomial"):
        raise HidxError(f"ionization has no effect with {target}: {model!r} is not a yield for one")
    for name in given:
        if name not in (*YIELD_CONSTANTS.get(model, ()), *["binding_energy"] * liquid):
            raise HidxError(f"{name} has no effect with {target} whose ionization is {model!r}")
        if model == "cascade" and table.attrs.get("element") == "Si":
            raise HidxError(
                f"{name} has no effect with silicon's cascade, which has its published "
                "constants; set ionization to 'step' or 'fano'"
            )


def _without_yield(table: xr.Dataset, *, keep_fano_factor: bool) -> xr.Dataset:
    bare = table.drop_dims(["ionization_energy", "n_e"], errors="ignore")
    bare.attrs = {k: v for k, v in table.attrs.items() if k not in ("ionization", YIELD_FROM)}
    return bare if keep_fano_factor else bare.drop_vars("fano_factor", errors="ignore")


def _target(table: xr.Dataset) -> Target:
    return TARGETS.get(table.attrs.get("element", ""), Target())


def _with(table: xr.Dataset, variables: dict[str, Any], **coords: Array) -> xr.Dataset:
    kept = {str(name): table[name] for name in table.data_vars}
    return build("material", kept | variables, dict(table.coords) | coords, **table.attrs)


def _with_constants(table: xr.Dataset, model: str, given: dict[str, Any]) -> xr.Dataset:
    """Put in the constants, and see that none is missing."""
    constants: dict[str, Any] = {}
    if model == "fano" and "fano_factor" not in table:
        constants["fano_factor"] = _target(table).fano_factor
    for name, value in given.items():
        constants[name] = _by_shell(table, name, value) if isinstance(value, dict) else value
    table = _with(table, constants)
    check_constants(table, "binomial" if "shell" in table.dims else model)
    return table


def _by_shell(table: xr.Dataset, name: str, given: dict[str, float]) -> Array:
    shells = table["shell"].values.tolist()
    for shell in sorted(set(given) - set(shells)):
        raise unknown("shell", shell, shells)
    present = table[name].to_series().to_dict() if name in table else {}
    values = [(present | given).get(shell) for shell in shells]
    return np.array([np.nan if value is None else value for value in values])


def _with_probabilities(table: xr.Dataset, energy: Array, chance: Array) -> xr.Dataset:
    n_e = np.arange(1, chance.shape[1] + 1)
    return _with(table, {"ionization_probability": chance}, ionization_energy=energy, n_e=n_e)


def _citing(table: xr.Dataset, reference: str) -> xr.Dataset:
    return table.assign_attrs(references="\n".join([*lines(table, "references"), reference]))


def _with_file(table: xr.Dataset, path: Path) -> xr.Dataset:
    energy, chance = read_yield(path)
    gap, element = _least_deposit(table, np.inf), table.attrs.get("element")
    if path.name == "p100K.dat":
        table = _citing(table, DOWNLOADS["ramanathan-kurinsky"].cite)
        if element and element != "Si":
            advice = "'binomial'" if "shell" in table.dims else "'cascade'"
            warn(f"{path.name} is silicon's yield; for {element}, take ionization={advice}")
    elif energy[0] > gap and chance[0, 1:].any():  # cut off, well above any threshold
        warn(
            f"{path.name} starts at {energy[0]:g} eV, so deposits from the gap of {gap:g} eV to "
            "there free no electron; start it at the gap, or with a row of zeros if that is meant"
        )
    return _with_probabilities(table, energy, chance)


def _least_deposit(table: xr.Dataset, otherwise: float) -> float:
    """In eV: a crystal's gap, or an atom's least binding energy."""
    if "shell" in table.dims:
        return float(table["binding_energy"].min())
    return float(table.get("band_gap", otherwise))


def _with_energy_nodes(table: xr.Dataset) -> xr.Dataset:
    """In place of a yield: each deposit's shares of the nodes of `physics/energy_nodes.py`."""
    least = max(_least_deposit(table, 0), NODES[0])
    energy = np.append(least, NODES[least < NODES])
    return _with_probabilities(table, energy, node_shares(energy)).assign_attrs(
        ionization=BY_ENERGY
    )


def by_energy(table: xr.Dataset) -> xr.Dataset:
    """The material as a detector needs it that has a response to energy, under its own name."""
    return table if ionization_model(table) == BY_ENERGY else with_yield(table, BY_ENERGY, {})


def _with_computed(table: xr.Dataset, model: str) -> xr.Dataset:
    gap, pair_energy = float(table["band_gap"]), float(table["pair_energy"])
    top = min(float(table["energy_edges"][-1]), gap + MAX_PAIRS * pair_energy)
    mean = top / pair_energy
    most = int(mean + 8 * np.sqrt(mean) + 8)
    if model == "fano":
        energy = _energies(gap, top, pair_energy)
        chance = fano_probabilities(energy, pair_energy, float(table["fano_factor"]), most)
    else:
        constants = _cascade(table)
        energy = _energies(constants.band_gap, top, pair_energy)
        if constants is cascade.SILICON:
            energy = np.union1d(energy.round(9), SILICON_TAIL[top > SILICON_TAIL].round(9))
        chance = cascade.pair_probabilities(constants, energy, most)
        table = _citing(table, CASCADE_REFERENCE)
    chance[chance < NEGLIGIBLE] = 0
    reached = np.flatnonzero(chance.any(axis=0))[-1] + 1
    return _with_probabilities(table, energy, chance[:, :reached]).assign_attrs(ionization=model)


def _cascade(table: xr.Dataset) -> cascade.Cascade:
    if table.attrs.get("element") == "Si":
        return cascade.SILICON
    gap = float(table["band_gap"])
    # With A set by the pair energy, ħω hardly matters. It is also the solver's step, so it stays
    # between the shares of the gap that it has in GaAs and in Ge.
    phonon = float(np.clip(_target(table).phonon or np.inf, gap / 40, gap / 18))
    return cascade.with_pair_energy(gap, phonon, float(table["pair_energy"]))


def _energies(gap: float, top: float, pair_energy: float) -> Array:
    """From the gap to `top`, in the steps of most form factors: the response then needs no more."""
    if gap >= top:
        raise HidxError(f"the table ends at {top:g} eV, before any electron is freed")
    step = 0.1 if pair_energy > 2 else pair_energy / 20
    steps = step * np.arange(np.ceil(gap / step + 0.01), np.ceil(top / step - 0.01))
    return np.concatenate([[gap], steps, [top]])
