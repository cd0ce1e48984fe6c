"""Whether a material's table suits an experiment: its electrons, and its charge yield."""

import numpy as np
import pandas as pd
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError, warn
from hidx.materials.medium import Medium
from hidx.physics.energy_nodes import BY_ENERGY, NODES
from hidx.products.build import code

NOTICEABLE = 1e-3  # of a bin's peak acceptance
ALIKE = {"cascade": "table"}  # ionisation models: the published table is of the cascade
INFERRED = "acceptance: Inferred by hidx"  # in the source of such a catalogue entry


def check_acceptance(spectrum: xr.Dataset, used: Array) -> None:
    """Bins with names may lack an acceptance, but then no rate can be folded into them.

    Beside other experiments such a one is a control run, and `fold` only warns of it.
    """
    is_used, accepts_any = used.any(1), spectrum["acceptance"].any(["bin", "n_e"]).values
    if is_used.any() and not accepts_any[is_used].any():
        raise HidxError(
            f"{spectrum['experiment'].values[is_used][0]} accepts no signal in any bin: bins with "
            "names need an acceptance. Give the spectrum one, or for bins of energy a resolution "
            "like '5 eV', or call the column n_e. Only signal_limits needs none, with events"
        )
    _warn_if_inferred(spectrum, used)


def _warn_if_inferred(spectrum: xr.Dataset, used: Array) -> None:
    says_so = np.array([INFERRED in source for source in spectrum["source"].values])
    is_inferred = says_so & used.any(1)
    if is_inferred.any():
        warn(
            f"{', '.join(spectrum['experiment'].values[is_inferred])}: the acceptance for "
            "electrons is inferred by hidx, and not released; say so where you quote the result"
        )


def check_table(table: xr.Dataset, name: str, weights: pd.DataFrame) -> None:
    """That one material of the response has the electrons of an experiment's (source, n_e)."""
    material, n_e = table["material"].item(), weights.columns.values
    absent, truncated = code("response", "absent"), code("response", "truncated")
    status = table["status"].to_series().reindex(n_e, fill_value=absent).values
    is_needed = weights.values.any(0)
    is_noticeable = (weights.values > NOTICEABLE * weights.values.max(1, keepdims=True)).any(0)
    if (lacking := n_e[is_needed & (status == absent)]).size:
        raise HidxError(
            f"{name} needs n_e up to {n_e[is_needed][-1]}, but the response lacks n_e = "
            f"{lacking[0]} for {material}; compute it with n_e={n_e[is_needed][-1]}"
        )
    if (cut := n_e[is_noticeable & (status == truncated)]).size:
        is_by_energy = table["ionization"].item() == BY_ENERGY
        part = f"a deposit over {NODES[cut[0] - 1]:.3g} eV" if is_by_energy else f"n_e ≥ {cut[0]}"
        warn(
            f"{name}: {part} reaches past a table of {material} and is "
            "undercounted; leave those bins out, or take a table that goes further"
        )
    caveats = table["caveat"].to_series()[n_e[is_noticeable]] if "caveat" in table else ()
    for caveat in filter(None, dict.fromkeys(caveats)):
        warn(f"{name}: {caveat}")


def warn_of_another_yield(tables: xr.Dataset, experiment: xr.Dataset) -> None:
    name, theirs = experiment["experiment"].item(), experiment["ionization"].item()
    ours = list(map(str, tables["ionization"].values))
    if theirs and ALIKE.get(theirs, theirs) not in [ALIKE.get(model, model) for model in ours]:
        warn(
            f"{name} was analysed with the ionisation model {theirs!r}; the response has "
            f"{ours[0]!r}. {_advice(theirs, is_liquid=ours[0] == 'binomial')}"
        )


def _advice(model: str, *, is_liquid: bool) -> str:
    """How to come closer to an experiment's yield, in settings that `material` takes."""
    start = "To compare with its published result, give the material"
    if is_liquid:
        return f"{start} that table of P(n_e | E) as its ionization; it matters most near threshold"
    if model in ("step", "cascade", "fano", "binomial"):
        return f"{start} ionization={model!r}"
    return f"{start} that table of P(n_e | E) as its ionization; for silicon, 'cascade' is close"


def warn_if_past_the_yield(name: str, medium: Medium, masses: Array) -> None:
    channel = medium.channels[0]
    if channel.charge.most == np.inf:
        return
    if masses[-1] > (end := channel.charge.breaks(np.inf)[-1] + channel.binding):
        warn(
            f"{name}: the charge yield ends at {end:.4g} eV, so heavier bosons get no limit; "
            "for those, give the material ionization={'binomial' if medium.is_atom else 'step'!r}"
        )
