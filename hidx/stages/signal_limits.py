"""The stage `signal_limits`."""

from typing import Annotated, Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import MAY_BE_BLIND, Input, stage
from hidx.errors import HidxError, warn
from hidx.experiments.signal_shifts import shifts_setting, with_signal_shifts
from hidx.experiments.signal_sources import events_by_signal, events_setting, find_rate, read_rates
from hidx.folding.fold import Folded, fold
from hidx.folding.model_settings import ModelSettings, SignalError, Tables, signal_errors
from hidx.folding.own_signals import fold_events, rates_by_electrons
from hidx.folding.spectrum_bins import real_bins
from hidx.likelihood.signal import Signal
from hidx.products.build import build
from hidx.stages.assumptions import assumptions
from hidx.stages.limit_analyses import LimitMethod, analyses
from hidx.stages.limit_scans import Size, size_limits
from hidx.statistics.limits import WITH_BAND, Method

KIND = "signal_limits"
INPUTS = {"rate": Input(("rate",), find=find_rate), "material": Input(("material",), many=True)}
NO_TABLES = xr.Dataset({"table_hash": ("material", [])}, {"material": []})


@stage(KIND, takes=INPUTS | MAY_BE_BLIND)
def signal_limits(
    spectrum: xr.Dataset,
    *,
    events: Annotated[Any, settings.parsed(events_setting, optional=True)] = None,
    rate: Any = None,
    material: list[xr.Dataset] | None = None,
    cl: settings.OneSidedLevel = 0.9,
    method: LimitMethod = "auto",
    toys: settings.Toys = 2000,
    seed: settings.Seed = 0,
    signal_error: SignalError = None,
    tables: Tables = None,
    combine: bool = False,
    energy_unit: settings.Label = None,
    rate_unit: settings.Label = None,
    impacts: bool = False,
    only_combined: bool = False,
    shifts: Annotated[Any, settings.parsed(shifts_setting, optional=True)] = None,
) -> xr.Dataset:
    """Upper limits on the `multiple` of a signal of one's own: its events by bin, or its dR/dE.

    A multiple under 1 excludes the signal as it was given. Several signals lie along `signal`.

    Args:
        spectrum: Counts. Blind ones give only the expected limits and the sensitivity.
        events: The signal's events in each bin, after all efficiencies: a list, or lists by
            experiment. Or a file or data frame with the columns `n_e` or `bin`, perhaps
            `experiment`, and one for each signal. The spectrum then needs no acceptance.
        rate: dR/dE against the deposited energy: a file, columns in memory, or a product of `rate`.
        material: For `rate`: the one whose charge yield turns energy into electrons.
        cl: The confidence level.
        method: How the limit is set, as in `cross_section_limits`.
        toys: For few events, as in `cross_section_limits`. 0 keeps the asymptotic formulas.
        seed: Of the toys.
        signal_error: The relative error of the signal in each bin, as in `fit`.
        tables: With several materials, those to take, or `all`. The limit holds for each one's
            charge yield, and for their mixtures.
        combine: Adds the joint limit of all experiments, as the experiment "combined".
        energy_unit: For a table of rates whose header gives none.
        rate_unit: Likewise, as in `1/(kg day keV)`.
        impacts: Adds each nuisance parameter's `pull`, and its `impact`: the share by which the
            limit would fall if it were known.
        only_combined: Gives the joint limit of `combine` alone, which saves time.
        shifts: With `events`: those at so many σ of a nuisance, like `{name: {-1: ..., 1: ...}}`.
            The signal moves with the spectrum's shift of that name, or with a new, shared one.
    """
    if (events is None) == (rate is None):
        raise HidxError("give the signal either as events, by bin, or as rate, its dR/dE")
    if rate is None:
        of_rate = {"material": material, "tables": tables}
        for name, value in (of_rate | {"energy_unit": energy_unit, "rate_unit": rate_unit}).items():
            if value:
                raise HidxError(f"{name} goes with rate; events are already those of each bin")
        by_bin = events_by_signal(events, spectrum)
        spectrum = with_signal_shifts(spectrum, by_bin, shifts) if shifts else spectrum
        by_electrons, folded = NO_TABLES, _of_events(spectrum, by_bin, signal_error)
    elif shifts:
        raise HidxError("shifts goes with events; with rate, give the spectrum a nuisance")
    else:
        by_electrons = _by_electrons(spectrum, rate, material, energy_unit, rate_unit)
        chosen = ModelSettings.given(
            by_electrons, spectrum, signal_error=signal_error, tables=tables
        )
        folded = fold(by_electrons, spectrum, chosen, unmodelled="unknown", signal_of=Signal)
    _warn_of_unseen(folded)
    asked = Method(method, cl, toys, seed)
    each = analyses(spectrum, folded, asked, lambda *_: Signal, combine, only_combined)
    unit = xr.Variable("signal", np.ones(len(folded.coords["signal"])))
    size, has_band = Size(KIND, "multiple"), method in WITH_BAND
    variables, coords = size_limits(
        spectrum, folded, each, size, unit, None, {}, has_impacts=impacts, has_band=has_band
    )
    variables |= assumptions(by_electrons, spectrum, folded.settings, coords["experiment"])
    limits = build(KIND, variables, coords)
    return limits.squeeze("signal", drop=True) if unit.size == 1 else limits


def _of_events(spectrum: xr.Dataset, events: dict[str, Array], signal_error: Any) -> Folded:
    used = real_bins(spectrum)
    chosen = ModelSettings(used, signal_errors(signal_error, spectrum), [()] * len(used), None)
    return fold_events(events, spectrum, chosen)


def _by_electrons(
    spectrum: xr.Dataset,
    rate: Any,
    materials: list[xr.Dataset] | None,
    energy_unit: str | None,
    rate_unit: str | None,
) -> xr.Dataset:
    if not materials:
        raise HidxError("rate needs a material for its charge yield, as in material='Si-ae'")
    element = str(rate["element"].item()) if isinstance(rate, xr.Dataset) else ""
    return rates_by_electrons(
        read_rates(rate, energy_unit, rate_unit), materials, spectrum, element
    )


def _warn_of_unseen(folded: Folded) -> None:
    is_seen = np.asarray(folded.rates.values.any(axis=(1, 2, 3)))
    if not is_seen.all():
        name = f" {folded.coords['signal'][is_seen.argmin()]!r}" * (len(is_seen) > 1)
        warn(f"the signal{name} has no events in any bin, so its limit is infinite")
