"""`Likelihood`: the model of the stages as a function, for users' own samplers and global fits."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import checked, refusing_unknown
from hidx.engine.selection import select
from hidx.errors import HidxError, warn, within
from hidx.experiments.overlaps import refuse_overlaps
from hidx.folding.earth import daily, with_earth
from hidx.folding.earth_tables import transfer_table
from hidx.folding.fold import Folded, fold, scattering, warn_if_slow
from hidx.folding.model_settings import ModelSettings, SignalError, Tables
from hidx.folding.spectrum_bins import by_bin, channel_totals, real_bins, typical_counts
from hidx.halos.densities import SomeDensity
from hidx.halos.sets import HaloSet, HalosSetting, halo_set
from hidx.likelihood.earth_fits import EarthFitter
from hidx.likelihood.point_fits import (
    Fitted,
    ManyColumns,
    Observed,
    OneColumn,
    Points,
    point_fitter,
)
from hidx.likelihood.signal import Signal
from hidx.materials.process_setting import process_of
from hidx.physics.halo_functions import tilde_factor
from hidx.stages.likelihood_arguments import Arguments, cross_section_of, read_arguments
from hidx.stages.pulls import as_frame

BATCH_CELLS = 2**18  # points × bins that are fitted at once
# The interpolation in mass gets a warning if its error is over both of these.
COARSE_SHARE = 0.01  # of the signal
COARSE_SIGMAS = 0.1  # standard deviations of the counts


class Likelihood:
    """The joint likelihood of some experiments, as a function of the mass and the cross section.

    A bin whose background is unknown, or not given, counts only against too much signal. The object
    can be pickled. The manual's page "Your own sampler or fit" runs it in emcee and iminuit.

    Args:
        response: It must hold each experiment's material and electrons. Between its masses the
            signal is interpolated.
        spectrum: Counts, or a mock with no toys or one.
        F_DM: One of the response's mediators.
        halos: One halo, or a set to profile over, as in `fit`. The default is `any`, and
            `isotropic` for counts with times.
        rho: The local density in GeV/cm³; by default 0.4.
        experiments: Some of the spectrum's experiments.
        signal_error: The relative error of the tables in each bin's signal, as in `fit`.
        tables: `all` profiles over the mixtures of all the response's tables of each element; or
            choose them, like {Si = ["Si-ae", "Si-step"]}.
        min_counts: Leave out bins with fewer events.
        earth: Whether the particles scatter in the Earth, which modulates the signal each sidereal
            day, and at large cross sections stops it. Each experiment needs its site.
    """

    @refusing_unknown
    def __init__(
        self,
        response: Any,
        spectrum: Any,
        *,
        F_DM: Any = "heavy",
        halos: Any = None,
        rho: Any = None,
        experiments: Any = None,
        signal_error: Any = None,
        tables: Any = None,
        min_counts: float = 0,
        earth: bool = False,
    ) -> None:
        folded, labels, self._cross_section, self._rho = _prepared(
            response,
            spectrum,
            F_DM=F_DM,
            halos=halos,
            rho=rho,
            experiments=experiments,
            signal_error=signal_error,
            tables=tables,
            min_counts=min_counts,
            earth=earth,
        )
        self._labels: xr.DataArray = labels
        self._used: Array = folded.settings.used
        self._dispersion: Array = folded.dispersion.value
        self._masses: Array = folded.coords["m_chi"]
        self._speeds: Array = folded.coords["v_min"]
        self._observed = Observed(folded.parameters, np.ravel(folded.counts).astype(float))
        signals = folded.model(folded.rates.values[0]).signal
        mediator = str(folded.coords["F_DM"][0])
        self._earth = (transfer_table(mediator), mediator) if earth else None
        # This is ρσ/m_χ at σ = 1 cm² and m_χ = 1 MeV, in the units of the signal.
        self._size_unit = tilde_factor(1, 1, folded.settings.halo_set.density(self._rho))
        self._fitter = self._fitter_of(signals, self._size_unit)
        self._halos: str = folded.settings.halo_set.label
        self._has_warned = False

    def __repr__(self) -> str:
        names = ", ".join(map(str, self._labels["experiment"].values))
        return (
            f"<hidx.Likelihood of {names}; m_chi from {self._masses[0]:g} to {self._masses[-1]:g} "
            f"MeV; halos: {self._halos}; nuisance parameters: {len(self._observed.parameters)}>"
        )

    @property
    def parameters(self) -> pd.DataFrame:
        """The nuisance parameters: a data frame, indexed by the names that `fixed` takes."""
        experiments = self._labels["experiment"].values.astype(str)
        return as_frame(self._observed.parameters, experiments[np.nonzero(self._used)[0]])

    def deviance(
        self,
        m_chi: Any,
        sigma_e: Any = None,
        *,
        sigma_n: Any = None,
        halo: Any = None,
        fixed: Mapping[str, Any] | None = None,
    ) -> Any:
        """−2 ln(L/L_saturated), at its least over the nuisance parameters and the set of halos.

        In the saturated model every bin and control measurement expects just what it found, so the
        constant depends on the data alone. The result is a number, or an array of the shape that
        `m_chi`, the cross section and the values in `fixed` broadcast to. It is inf if a bin has
        events that nothing can give.

        Args:
            m_chi: The mass in MeV, anywhere within the response's range.
            sigma_e: The cross section in cm²; 0 is the background alone.
            sigma_n: In its place, for the Migdal effect.
            halo: A halo or a set, in place of `halos`, for this call.
            fixed: Values of some `parameters`, by name. Their constraints still count.
        """
        arguments = self._read(m_chi, sigma_e, sigma_n, fixed)
        deviance = np.empty(len(arguments.masses))
        parameters, counts = self._observed.parameters, self._observed.counts
        for batch, fitted in self._fits(arguments, halo):
            deviance[batch] = fitted.deviance
            if arguments.held:
                constraints = parameters.constraint_deviances(fitted.values, counts)
                deviance[batch] += constraints[:, arguments.held].sum(1)
        if arguments.labelled is not None:
            return arguments.labelled.copy(data=deviance.reshape(arguments.shape))
        return deviance.reshape(arguments.shape) if arguments.shape else float(deviance[0])

    def expected(
        self,
        m_chi: Any,
        sigma_e: Any = None,
        *,
        sigma_n: Any = None,
        halo: Any = None,
        fixed: Mapping[str, Any] | None = None,
    ) -> xr.DataArray:
        """The mean counts of the fit that `deviance` makes with the same arguments.

        The result is along `experiment`, `bin` and `part`, after any axes of the arguments. The
        parts are the signal and each background. Bins that are not used hold NaN.
        """
        arguments = self._read(m_chi, sigma_e, sigma_n, fixed)
        parameters, terms = self._observed.parameters, self._observed.parameters.terms
        parts, part = np.unique(terms.part, return_inverse=True)
        experiment, bin_ = np.argwhere(self._used)[terms.bin].T
        events = np.full((len(arguments.masses), *self._used.shape, len(parts)), np.nan)
        events[:, self._used] = 0
        for batch, fitted in self._fits(arguments, halo):
            events[batch, experiment, bin_, part] = parameters.events(fitted.signal, fitted.values)
        events[:, self._used] *= self._dispersion[:, None]
        points = arguments.labelled
        if points is None:
            points = xr.DataArray(np.empty(arguments.shape))
        expected = xr.DataArray(
            events.reshape(*arguments.shape, *events.shape[1:]),
            dims=(*points.dims, "experiment", "bin", "part"),
            coords={**points.coords, "part": np.array(parameters.parts)[parts]},
            name="expected",
        )
        return expected.assign_coords({**self._labels.coords, "bin_label": self._labels})

    def _read(self, m_chi: Any, sigma_e: Any, sigma_n: Any, fixed: Any) -> Arguments:
        name = self._cross_section
        sigma = cross_section_of(name, {"sigma_e": sigma_e, "sigma_n": sigma_n})
        return read_arguments(m_chi, (name, sigma), fixed, self._masses, self._observed.parameters)

    def _fitter_of(
        self, signals: Signal, size_unit: Array
    ) -> OneColumn | ManyColumns | EarthFitter:
        if self._earth is None:
            return point_fitter(self._masses, signals, self._observed)
        return EarthFitter(self._masses, signals, self._observed, *self._earth, float(size_unit))

    def _other_signals(self, halos: HaloSet) -> Signal:
        """The same rates and bins, with other halos."""
        rates, bins = self._fitter.signals.rates, self._fitter.signals.bins
        if self._earth is None:
            return scattering(halos, self._speeds, bins.clock.has_times, bins)(rates, bins)
        signal_of, bins = daily(halos, self._speeds, bins)
        return signal_of(rates, bins)

    def _fits(self, arguments: Arguments, halo: Any) -> Iterator[tuple[slice, Fitted]]:
        """The fits at all points, in batches of a bounded size."""
        fitter, size_unit = self._fitter, self._size_unit
        if halo is not None:
            with within("halo"):
                halos = halo_set(halo)
                size_unit = tilde_factor(1, 1, halos.density(self._rho))
                fitter = self._fitter_of(self._other_signals(halos), size_unit)
        sizes = size_unit * arguments.sigmas / arguments.masses
        points = Points(arguments.masses, sizes, arguments.held, arguments.values)
        step = max(1, BATCH_CELLS // self._observed.parameters.bins)
        for first in range(0, len(sizes), step):
            batch = slice(first, first + step)
            fitted = fitter(points.some(batch))
            if np.count_nonzero(failed := np.isnan(fitted.deviance)):
                place = first + np.argmax(failed)
                raise HidxError(
                    f"the fit at m_chi = {arguments.masses[place]:g} MeV and {self._cross_section} "
                    f"= {arguments.sigmas[place]:g} cm² did not converge; keep the cross section "
                    "nearer to what the counts allow, or give some parameters in `fixed`"
                )
            if not self._has_warned:
                self._warn_if_coarse(arguments.masses[batch], fitted)
            yield batch, fitted

    def _warn_if_coarse(self, masses: Array, fitted: Fitted) -> None:
        """The signal and its error are measured in standard deviations, summed in quadrature."""
        weight = self._observed.inverse_variance
        if (error := fitted.signal_error**2 @ weight).max() <= COARSE_SIGMAS**2:
            return
        signal = fitted.signal**2 @ weight
        if (is_coarse := error > np.maximum(COARSE_SHARE**2 * signal, COARSE_SIGMAS**2)).any():
            self._has_warned, place = True, np.argmax(is_coarse)
            above = np.searchsorted(self._masses, masses[place])
            warn(
                f"the response has no mass between {self._masses[above - 1]:.4g} and "
                f"{self._masses[above]:.4g} MeV, and the signal that is interpolated there may be "
                f"off by over {COARSE_SHARE:.0%}; make the response with more masses. Other "
                "intervals may be too wide as well"
            )


@partial(checked, name="Likelihood")
def _prepared(
    response: xr.Dataset,
    spectrum: xr.Dataset,
    *,
    F_DM: settings.ChosenMediator,
    halos: HalosSetting,
    rho: SomeDensity,
    experiments: settings.SomeNames,
    signal_error: SignalError,
    tables: Tables,
    min_counts: settings.MinCounts,
    earth: bool,
) -> tuple[Folded, xr.DataArray, str, float | None]:
    """The model, the labels of its bins, the name of its cross section, and `rho` as a number."""
    if F_DM == "heavy" and F_DM not in (held := response["F_DM"].values.tolist()):
        raise HidxError(
            f"F_DM is 'heavy' by default, and the response has only {', '.join(held)}; "
            f"give F_DM, as in F_DM={held[0]!r}"
        )
    response = select(response, F_DM=[F_DM]).sortby("m_chi")
    spectrum = select(spectrum, experiment=experiments)
    if spectrum.sizes.get("toy", 1) > 1:
        raise HidxError("a likelihood is of one set of counts; take one toy, with .sel(toy=0)")
    refuse_overlaps(spectrum)
    warn_if_slow(response, spectrum)
    used = real_bins(spectrum) & (channel_totals(spectrum, typical_counts(spectrum)) >= min_counts)
    if not used.any():
        raise HidxError(f"no bin has min_counts = {min_counts:g} events or more")
    chosen = ModelSettings.given(
        response, spectrum, signal_error=signal_error, tables=tables, halos=halos, used=used
    )
    labels = xr.DataArray(
        by_bin(spectrum["bin_label"]),
        dims=("experiment", "bin"),
        coords={name: spectrum[name].values for name in ("experiment", "bin")},
    )
    folded = fold(response, spectrum, chosen, unmodelled="unknown")
    if earth:
        folded = with_earth(response, spectrum, folded)
    return folded, labels, process_of(response).cross_section, rho
