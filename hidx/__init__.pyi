# Written by scripts/make_reference.py, for editors and type checkers.
# ruff: noqa
# fmt: off
import os
from collections.abc import Iterable, Sequence
from typing import Any, Literal, TypeAlias

import xarray as xr

from hidx.stages.open_likelihood import Likelihood as Likelihood
from hidx.engine.definition import stage as stage
from hidx.products.reading import open as open
from hidx.products.writing import save as save
from hidx.formats.export import export as export
from hidx.formats.downloads import fetch as fetch
from hidx.plots.figure import plot as plot
from hidx.pipeline.runner import run as run
from hidx.errors import HidxError as HidxError
from hidx.errors import HidxWarning as HidxWarning

__version__: str
__all__ = [
    "material",
    "response",
    "rate",
    "reach",
    "mock",
    "spectrum",
    "fit",
    "discovery",
    "mass_limits",
    "mediator_test",
    "mass_interval",
    "cross_section_interval",
    "daily_interval",
    "exposure_scan",
    "rest",
    "band",
    "flat_directions",
    "modulation",
    "daily_amplitude",
    "predict",
    "goodness_of_fit",
    "compatibility",
    "eta_limits",
    "cross_section_limits",
    "absorption_limits",
    "signal_limits",
    "process_test",
    "ladder",
    "coverage",
    "wind_direction",
    "best_orientation",
    "merge",
    "to_pyhf",
    "Likelihood",
    "stage",
    "open",
    "save",
    "export",
    "fetch",
    "plot",
    "run",
    "HidxError",
    "HidxWarning"
]

_Product: TypeAlias = xr.Dataset | str | os.PathLike[str]  # or the path of its file
_Source: TypeAlias = _Product | Iterable[Any]  # or a built-in name, a foreign file or a table

def material(
    source: _Source,
    *,
    name: str | None = None,
    band_gap: Any = None,
    pair_energy: Any = None,
    density: Any = None,
    cell_mass: Any = None,
    screening: Literal['none', 'thomas-fermi', 'table', 'rpa'] | None = None,
    ionization: Any = None,
    binding_energy: Any | None = None,
    secondaries: Any | None = None,
    electron_fraction: Any = None,
    energy_unit: str | None = None,
    q_unit: str | None = None,
    qedark_weights: Any = 'published',
    fano_factor: float | None = None,
    interpolate_missing: bool = False,
    energy: Any = None,
    q_max: Any = None,
    l_max: Any = None,
) -> xr.Dataset:
    """A target's form factor and charge yield.

    Args:
        source: A built-in name, like Si or Si-ae; a fetched name; a file; a folder of shells.
            For a material with directions: `box`, which is a toy; a file of vsdm's wavelets or of
            f_lm(q); a function that gives |f|² at vectors q (N, 3) in eV; or a list, with a file
            or function for each transition.
        name: The label. One that starts with a known target, like Si-mine, brings its constants.
        band_gap: In eV. It moves the charge yield, and not the table.
        pair_energy: In eV: the energy of each further electron, or a liquid's W.
        density: In g/cm³. A form factor is per cell, so this sets the cell's mass.
        cell_mass: In GeV, or like `721 u`: the mass of the unit cell or atom.
        screening: By default `table` for a dielectric function, `thomas-fermi` for Si-ae, Ge-ae
            and GaAs-ae, and else `none`. `rpa` is computed from the form factor itself.
        ionization: A crystal's charge yield: `step`, `cascade`, `fano`, a table of P(n_e | E), or
            `ramanathan-kurinsky`. By default `cascade` for the -ae crystals, and else `step`.
            A liquid's is `binomial`, or a table. `energy` is for a detector's own response to it.
        binding_energy: In eV, by shell.
        secondaries: The quanta released as the hole fills, by shell.
        electron_fraction: The chance that a liquid's quantum is an electron (0.833).
        energy_unit: For a plain table whose header gives none.
        q_unit: Likewise; `alpha m_e` is a unit too.
        qedark_weights: `published` for QEdark's own files; for another, its number of k-points,
            or `included` if it has all their weights.
        fano_factor: Of the `fano` yield. By default 0.155 for Si, and else 0.13.
        interpolate_missing: Interpolate over the holes of a dielectric function, however many.
        energy: In eV: that of each transition of a material with directions.
        q_max: In eV: the momentum at which its wavelets or its function end.
        l_max: Its last harmonic, at most 48. By default a file's last, and 36 for a function.
    """

def response(
    materials: _Source,
    *,
    m_chi: Any = '1:1000:61',
    F_DM: Any = ('heavy', 'light'),
    n_e: Any = None,
    v_min: Any = None,
    process: Any = 'elastic',
    yields: Any = None,
    screenings: Any = None,
    l_max: Any = None,
) -> xr.Dataset:
    """Events per kg·year in each bin, for a step of η̃ = 1/year at each speed.

    Args:
        materials: Names, files or products.
        m_chi: Masses in MeV. `first:last:count` is a logarithmic range.
        F_DM: heavy, light, a power like q^2 or 1/q, or a mediator mass with its unit. Or your own:
            a file of q and F_DM, those two as arrays in a dict, or {"label": "mine", "function": f}
            with q in eV. The response records it as numbers.
        n_e: The last bin, a list of bins, or either for each material or element:
            {Si = 10, Xe = 80}. By default 10.
        v_min: The steps' speeds in km/s. `first:last:count` is a linear range. By default
            10:1000:100, and from 0.5 for exothermic scattering.
        process: elastic, migdal, or a table like {name = "inelastic", delta = "-10 eV"}; or an
            object of your own class.
        yields: Charge yields, like ["cascade", "step"]: each crystal gets a table for each. Its
            own yield keeps its name, and the others are labelled like Si-ae-step. `energy` makes
            a table of any material for a detector with its own response to energy.
        screenings: Likewise, like ["thomas-fermi", "rpa"]. With yields too, each crystal gets a
            table for each pair, labelled like Si-ae-rpa-step.
        l_max: The last harmonic that is kept of a material with directions. By default 12, which
            serves every halo but a cold stream.
    """

def rate(
    material: _Source,
    *,
    m_chi: Any,
    F_DM: Any = 'heavy',
    sigma_e: Any = None,
    halo: Any = 'shm',
    rho: Any = None,
    energy: Any = None,
    process: Any = 'elastic',
    sigma_n: Any = None,
    wind: Any = None,
) -> xr.Dataset:
    """dR/dE in 1/(kg year eV): its mean in each bin of the deposited energy, by shell for atoms.

    An atom's deposit is the shell's binding energy plus the electron's kinetic energy. No charge
    yield or detector is applied, and a deposit that is too small to free an electron has no rate.

    Args:
        material: A name, a file or a product.
        m_chi: One or more masses in MeV.
        F_DM: One or more form factors, as in `response`.
        sigma_e: In cm², by default 1e-37.
        halo: A name, a table of parameters, a mixture, a file of speeds, or a function η(v_min).
        rho: The local density in GeV/cm³, by default 0.4.
        energy: The edges of the bins in eV. `first:last:count` is a linear range. By default there
            are 200 logarithmic bins, from the threshold to the end of the table.
        process: How the dark matter scatters, as in `response`.
        sigma_n: In cm², in place of sigma_e for a process on nuclei.
        wind: For a material with directions: the wind's direction in its axes, like [0, 0, -1],
            or a list of such. By default the rate is the mean over all directions, a powder's.
    """

def reach(
    response: _Product,
    spectrum: _Source,
    *,
    exposure: Any | None = None,
    significance: float = 3,
    halo: Any = None,
    halos: Any = None,
    rho: Any = None,
    cl: float = 0.9,
    method: Literal['cls', 'profile', 'pcl'] = 'cls',
    toys: int = 2000,
    seed: int = 0,
    m_chi: Any = None,
    F_DM: Any = None,
    signal_error: Any = None,
    tables: Any = None,
) -> xr.Dataset:
    """The cross sections that a detector can exclude and discover, against mass and exposure.

    `exclusion` is the median limit if there is no signal. `discovery` is the least cross section at
    which half of all experiments reach the `significance`. That is local: it does not pay for a
    search over masses or halos. Backgrounds grow with the exposure, and keep their relative errors.

    Args:
        response: It must hold each experiment's material and electrons.
        spectrum: Its experiments are analysed together. The counts may be blind; they serve only
            to give free and unknown backgrounds their size.
        exposure: Values for the spectrum's largest exposure, over all of its times; or
            `first:last:count`. With units. By default that of the spectrum.
        significance: Of a discovery, in standard deviations.
        halo: As in `cross_section_limits`.
        halos: A set, in place of `halo`. Each result is then that of its least favourable member.
        rho: The local density in GeV/cm³; by default 0.4.
        cl: The confidence level of the exclusion.
        method: Of the exclusion. `pcl` has the median of `profile`. With only unknown backgrounds
            it is `single_bin`.
        toys: For few events. 0 keeps the asymptotic formulas, which promise too much there.
        seed: Of the toys.
        m_chi: Some of the response's masses, in MeV; by default all.
        F_DM: Some of its mediators.
        signal_error: As in `fit`.
        tables: As in `fit`. The results hold for each table, and for their mixtures.
    """

def mock(
    materials: _Source,
    *,
    m_chi: Any = None,
    exposure: Any,
    F_DM: Any = 'heavy',
    sigma_e: Any = None,
    halo: Any = 'shm',
    rho: Any = None,
    n_e: Any = 10,
    background: Any = 0,
    background_error: Any = None,
    resolution: Any = None,
    toys: int = 0,
    seed: int = 0,
    signal_error: Any = None,
    background_model: Literal['unknown', 'constant', 'drifting'] | None = None,
    start: Any = None,
    end: Any = None,
    time_bins: int | None = None,
    backgrounds: Any = None,
    efficiency: Any = None,
    acceptance: Any = None,
    efficiency_error: Any = None,
    exposure_error: Any = None,
    process: Any = 'elastic',
    sigma_n: Any = None,
    site: Any = None,
    nuisances: Any = None,
    scatter: float | None = None,
    drift: float = 0,
    earth: bool = False,
    orientation: Any = None,
    sidereal_bins: int | None = None,
) -> xr.Dataset:
    """Mock counts from a smooth halo: the mean (Asimov) counts, or Poisson toys.

    Args:
        materials: Names, files or products. Each is one experiment.
        m_chi: In MeV. With a cross-section of 0, none is needed.
        exposure: With its unit; or one for each material, as a list or by its label.
        F_DM: One form factor, as in `response`.
        sigma_e: In cm², by default 1e-37. 0 gives background alone, for a projected sensitivity.
        halo: A name, a table of parameters, a mixture, a file of speeds, or a function η(v_min).
        rho: The local density in GeV/cm³, by default 0.4.
        n_e: The last bin, a list of bins, or either for each material.
        background: Events, a rate with its unit, or `unknown`; or a list, one for each bin.
        background_error: The relative error of the background's scale; or a list, one for each
            bin. Each toy draws its own measurement of it.
        resolution: The Gaussian noise on the charge, in electrons.
        toys: The number of Poisson draws; 0 for the mean counts.
        seed: The first toys of a seed are the same, however many are drawn.
        signal_error: Each toy's signal differs from the table's by this in each bin, as in `fit`.
        background_model: The counts hold the `background`, but fits are not told its size.
        start: For counts with times: a date like 2027-01-01, in UTC. The halo must have a Galactic
            frame, like shm, and the orbit sets its v_E.
        end: Likewise.
        time_bins: Equal ones, which share the exposure and background; by default 12.
        backgrounds: Named backgrounds, as in `spectrum`. Their events or rates may also be a table
            with an entry for each material. Each toy draws its own measurements of them.
        efficiency: A factor on the signal; or a list, one for each bin.
        acceptance: The chance of each bin given n_e, as in `spectrum`. If it has labels, they name
            the bins.
        efficiency_error: The relative error of one factor on all of an experiment's signal.
        exposure_error: Likewise. The two are added in quadrature.
        process: How the dark matter scatters, as in `response`.
        sigma_n: In cm², in place of sigma_e for a process on nuclei.
        site: Where the detectors are, as in `spectrum`.
        nuisances: Named factors and shifts, as in `spectrum`, for every material. Each toy draws
            its own measurement of each.
        scatter: The variance of the counts over Poisson's, which fits are told of. In toys the
            events then come in clusters of this size.
        drift: By how much the `background` rises from start to end, as a share of its mean.
        earth: Whether the particles scatter in the Earth on their way to the `site`, which
            modulates the counts each sidereal day. `rate` stays that with no Earth.
        orientation: As in `spectrum`, for each material with directions; or a table of them by
            the materials' labels.
        sidereal_bins: Folds each time bin into so many equal windows of the sidereal day.
    """

def spectrum(
    *sources: _Source,
    material: str | None = None,
    exposure: Any = None,
    name: str | None = None,
    background: Any = None,
    background_error: Any = None,
    efficiency: Any = None,
    acceptance: Any = None,
    resolution: Any = None,
    exposure_unit: str | None = None,
    rate_unit: str | None = None,
    s2_edges: Any = None,
    columns: Any = None,
    table: str | None = None,
    date_order: Literal['day-first', 'month-first'] | None = None,
    backgrounds: Any = None,
    shared_error: bool | None = None,
    efficiency_error: Any = None,
    exposure_error: Any = None,
    errors_in_time: Literal['common', 'independent'] | None = None,
    site: Any = None,
    nuisances: Any = None,
    scatter: Any = None,
    orientation: Any = None,
) -> xr.Dataset:
    """Observed counts of one or more experiments, with or without times.

    A setting overrides one source. Among several sources it only fills what a source lacks.

    Args:
        sources: Catalogue names, files, spectra, data frames, dicts or arrays. A count may be the
            word `blind`; limits and `reach` then give only their expected results.
        material: The target's label in the response.
        exposure: Of each bin, with its unit, like `9.1 g day`; or a list, one for each bin.
        name: The experiment's label. By default the file's name.
        background: Expected events in each bin, a rate with its unit, `unknown`, `constant`
            (unknown, and the same rate at all times), `drifting` (unknown, and linear in time) or
            `none`; or a list, one for each bin.
        background_error: The relative error of the background's overall scale; or a list of
            independent relative errors, one for each bin.
        efficiency: A factor on the signal; or a list, one for each bin.
        acceptance: The chance of each bin given n_e: a file, an array (bin, n_e from 1), or a
            data frame with a column for each n_e. Or given the deposit: a table with a row for each
            `energy [eV]`, and a column for each bin.
        resolution: The Gaussian noise on the charge, in electrons; or on the energy, like `5 eV`.
        exposure_unit: For a column whose header gives none.
        rate_unit: Likewise, as in `1/(g day)`.
        s2_edges: The bins of xenon1t-s2, in photoelectrons.
        columns: hidx's name for any heading, like `{"N obs": "counts"}`; or `unused`. On the
            command line, `heading=name` for each.
        table: The name or number of a HEPData table or a sheet, where a file has several.
        date_order: For dates like 01/02/2027: `day-first` or `month-first`.
        backgrounds: Named backgrounds, which add to `background`: `{name: {events or rate, error,
            shared}}`. The relative `error` is one number for one factor on all bins, a list for
            a factor on each, or `free`. With `shared`, experiments have that factor in common.
        shared_error: Whether the background's errors are those of one factor on all bins.
        efficiency_error: The relative error of one factor on all of the experiment's signal.
        exposure_error: Likewise. The two are added in quadrature.
        errors_in_time: For counts with times and a background with errors by bin: `common`, one
            factor for all times of a channel, as the error of a prediction is; or `independent`,
            one for each time bin. By default `common` if each channel's relative errors are equal.
        site: A laboratory's name, like `SNOLAB`; or `{latitude, longitude, depth}`, in degrees
            north and east, and the depth of rock with its unit.
        nuisances: Named parameters of the signal and the backgrounds. A factor is `{name: {error,
            constraint, scales, shared}}`, and a shift of templates `{name: {shifts, shared}}`.
        scatter: The variance of the counts over Poisson's: a number, `poisson` (the default), or
            `fitted` to how they scatter from time to time. Every stage allows for it.
        orientation: Of a crystal with directions, at its site: two of its axes, like `{x = "east",
            z = [0, 0.6, 0.8]}` for east, north and up; `{axis, angle}`; `{quaternion = [w, x, y,
            z]}`; or a rotation matrix. With none it is a powder.
    """

def fit(
    response: _Product,
    spectrum: _Source,
    *,
    solver: Any = 'newton',
    min_counts: float = 0,
    m_chi: Any = None,
    F_DM: Any = None,
    experiments: Any = None,
    keep_steps: bool = True,
    tolerance: float | None = None,
    seed: int = 0,
    signal_error: Any = None,
    tables: Any = None,
    halos: Any = None,
) -> xr.Dataset:
    """The best halo for all experiments jointly, at each mediator and mass.

    Args:
        response: It must hold each experiment's material and electrons.
        spectrum: Counts, or a mock.
        solver: newton or tensorflow; with options, {name = "tensorflow", iterations = 1000}.
        min_counts: Leave out bins with fewer events (toys: fewer on average). The paper has 5.
        m_chi: Some of the response's masses, in MeV; by default all.
        F_DM: Some of its mediators.
        experiments: Some of the spectrum's experiments.
        keep_steps: False leaves `step_height` and `eta_tilde` out, for a small store.
        tolerance: The gap that counts as converged, if over 1e-6·max(1, D): 0.1 for tensorflow.
        seed: For solvers with a random start.
        signal_error: The relative error of the tables in each bin's signal: one number; one
            for each bin, as a list or by the spectrum's `bin_label`; or either by element or
            experiment. Runs of one element share each bin's factor. 0 takes the tables as exact.
        tables: `all` ranges over the mixtures of all the response's tables of each element; or
            choose them, like {Si = ["Si-ae", "Si-step"]}.
        halos: The set of halos that the fit ranges over: one halo, a list, a family like
            {name = "shm", v_0 = [200, 280]}, a file of many, a share of one, `isotropic` (the
            default for counts with times) or `any` (the default without). η̃ is the yearly mean.
    """

def discovery(
    response: _Product,
    spectrum: _Source,
    *,
    toys: int = 2000,
    seed: int = 0,
    m_chi: Any = None,
    F_DM: Any = None,
    signal_error: Any = None,
    tables: Any = None,
    halos: Any = None,
    earth: bool = False,
) -> xr.Dataset:
    """Whether there is a signal: its p-value and significance, over every mass and every halo.

    For a mock's mean counts they are the expected ones. A bin with no background model counts as
    one of unknown background. Each mediator is searched by itself.

    Args:
        response: Its masses are the ones that are searched.
        spectrum: Counts with their backgrounds, or a mock.
        toys: Of the background. They give the weights of a χ² mixture, or where that fails the
            p-value itself, down to 1/(toys + 1).
        seed: Of the toys.
        m_chi: Some of the response's masses, in MeV; by default all.
        F_DM: Some of its mediators.
        signal_error: As in `fit`, for the best mass and its deviance. The p-value supposes that
            there is no signal, so no error of a signal changes it.
        tables: As in `fit`. The search ranges over them too.
        halos: As in `fit`. With an orientation, `any` gives the test that the rates are constant.
        earth: Whether the particles may scatter in the Earth. The search then ranges over σ_e too,
            and uses the daily modulation. Each experiment needs its site.
    """

def mass_limits(
    fit: _Product,
    *,
    cl: float = 0.9,
) -> xr.Dataset:
    """The masses whose χ² is below the quantile for as many degrees of freedom as bins.

    This is the paper's method. It over-covers heavily; `mass_interval` is tighter.

    Args:
        fit: Over a grid of masses.
        cl: The confidence level.
    """

def mediator_test(
    fit: _Product,
    *,
    cl: float = 0.9,
) -> xr.Dataset:
    """Which mediators pass the paper's χ² threshold at some mass of the grid.

    Args:
        fit: Over a grid of masses, and several mediators.
        cl: The confidence level.
    """

def mass_interval(
    response: _Product,
    fit: _Product,
    *,
    cl: float = 0.9,
    toys: int = 500,
    seed: int = 0,
    F_DM: Any = None,
    m_chi: Any = None,
) -> xr.Dataset:
    """The profile-likelihood-ratio interval on m_chi, its threshold calibrated at each mass.

    Args:
        response: The one that the fit used.
        fit: Over a grid of masses.
        cl: The confidence level.
        toys: For each mass that places a limit; others get as many as their verdict needs. 0 takes
            the asymptotic threshold, which is quick.
        seed: Of the toys.
        F_DM: Some of the fit's mediators; by default all.
        m_chi: Test only these of the fit's masses, in MeV, each against the best of all.
    """

def cross_section_interval(
    response: _Product,
    fit: _Product,
    *,
    rho: Any = None,
    cl: float = 0.9,
    joint: bool = False,
    m_chi: Any = None,
    F_DM: Any = None,
) -> xr.Dataset:
    """The best cross section of a signal at each mass, and its interval over the fit's halos.

    Over any halo the upper end is inf, since particles may be too slow to be seen, and the lower
    end is a bound; `best` is then the least of the best fits. With no signal, take
    `cross_section_limits`.

    Args:
        response: The one that the fit used. Its process says whether the result is σ_e or σ_n.
        fit: With the set of `halos` that is assumed.
        rho: The local density in GeV/cm³; by default 0.4.
        cl: The confidence level.
        joint: The region in mass and cross section together, in place of an interval for each
            given mass. It is NaN at masses outside the region.
        m_chi: Some of the fit's masses, in MeV; by default all.
        F_DM: Some of its mediators.
    """

def daily_interval(
    response: _Product,
    spectrum: _Source,
    *,
    cl: float = 0.9,
    toys: int = 200,
    seed: int = 0,
    m_chi: Any = None,
    F_DM: Any = None,
    signal_error: Any = None,
    tables: Any = None,
    halos: Any = None,
) -> xr.Dataset:
    """The interval on σ_e from the daily modulation, with no assumed density.

    The Earth's opacity depends on σ_e alone, so the shape of the day measures it, while the size of
    the signal is left free. The mass and halo are profiled. An end that the shape does not bound is
    0 or inf.

    Args:
        response: Of elastic scattering, with a heavy or a light mediator. Its masses should span
            those that fit, finely.
        spectrum: Counts with times and a site, or such a mock.
        cl: The confidence level.
        toys: For each end, to calibrate the threshold. 0 takes the asymptotic one, which is quick.
        seed: Of the toys.
        m_chi: Some of the response's masses, in MeV; by default all. One is taken as known.
        F_DM: Some of its mediators.
        signal_error: The relative error of the tables in each bin's signal, as in `fit`.
        tables: `all` profiles over the mixtures of each element's tables; or choose them.
        halos: One halo, or a set to profile over; by default `isotropic`.
    """

def exposure_scan(
    response: _Product,
    spectrum: _Source,
    *,
    exposure: Any = '0.01 kg year:100 kg year:41',
    cl: float = 0.9,
    min_counts: float = 5,
    F_DM: Any = None,
    signal_error: Any = None,
    tables: Any = None,
    halos: Any = None,
    discovery: bool = False,
    seed: int = 0,
) -> xr.Dataset:
    """The paper's mass limits if the same rates were measured with other exposures.

    The rates are a mock's means. Other counts hold noise, so each mediator's best fit stands for
    them. Precisions are relative to a mock's true mass, or else to the best one. `least_exposure`
    and `discovery_exposure` are inf if no exposure of the scan is enough, and the first if that is.

    Args:
        response: Over a grid of masses.
        spectrum: Its counts, backgrounds and exposures are all scaled together.
        exposure: Values for the spectrum's largest exposure, over all of its times; or
            `first:last:count`. With units.
        cl: The confidence level.
        min_counts: At each exposure, bins with fewer events are left out.
        F_DM: Some of the response's mediators; by default all.
        signal_error: As in `fit`.
        tables: As in `fit`.
        halos: As in `fit`.
        discovery: Also find the exposures at which `discovery` expects 3σ and 5σ, from all bins.
        seed: Of its toys.
    """

def rest(
    response: _Product,
    fit: _Product,
    *,
    m_chi: Any = None,
    F_DM: Any = None,
) -> xr.Dataset:
    """The exact envelope of η̃ over all halos with the best fit's rates: the paper's REST.

    It shows what the data cannot tell apart, and has no confidence level. The upper end is inf
    where no bin sees the speed.

    Args:
        response: The one that the fit used.
        fit: With its step heights.
        m_chi: Some of the fit's masses, in MeV; by default all.
        F_DM: Some of its mediators.
    """

def band(
    response: _Product,
    fit: _Product,
    *,
    cl: float = 0.9,
    simultaneous: bool = False,
    m_chi: Any = None,
    F_DM: Any = None,
    toys: int = 0,
    seed: int = 0,
) -> xr.Dataset:
    """A confidence band on η̃(v_min), given the mediator and mass. It contains the REST.

    Args:
        response: The one that the fit used.
        fit: With its step heights.
        cl: The confidence level.
        simultaneous: Cover all speeds at once, and not each by itself. A band over any halo
            with times always does.
        m_chi: Some of the fit's masses, in MeV; by default all.
        F_DM: Some of its mediators.
        toys: They widen the band until it covers even the halos on its own edge; 500 is usual.
            0 takes the asymptotic threshold, which covers those in only about 80% at 90%.
        seed: Of the toys.
    """

def flat_directions(
    response: _Product,
    fit: _Product,
    *,
    samples: int = 50,
    group: int = 2,
    seed: int = 0,
    m_chi: Any = None,
    F_DM: Any = None,
) -> xr.Dataset:
    """The paper's linear algebra, and sample halos from its walk along the flat directions.

    The walk starts inside the REST. Its samples are examples, and no posterior.

    Args:
        response: The one that the fit used.
        fit: With its step heights.
        samples: The number of halos.
        group: The number of neighbouring steps that move together.
        seed: Of the walk.
        m_chi: Some of the fit's masses, in MeV; by default all.
        F_DM: Some of its mediators.
    """

def modulation(
    response: _Product,
    fit: _Product,
    *,
    cl: float = 0.9,
    halos: Any = None,
    m_chi: Any = None,
    F_DM: Any = None,
) -> xr.Dataset:
    """The yearly modulation of each bin's signal: the best fit's, and its range over all halos.

    The signal is R₀ + A cos 2π(t − peak)/year to first order. `best`, `lower` and `upper` are A per
    kg·year, and `fraction` is A/R₀. The peak is when the Earth is fastest, so that a negative A
    peaks in December; but a fit of any halo to counts with times finds its own. From counts with no
    times, the range is how much modulation to look for.

    Args:
        response: The one that the fit used.
        fit: Of counts with or without times.
        cl: The confidence level of each range.
        halos: A set with a Galactic frame, as in `fit`. By default the fit's, and isotropic if
            that has none.
        m_chi: Some of the fit's masses, in MeV; by default all.
        F_DM: Some of its mediators.
    """

def daily_amplitude(
    spectrum: _Source,
    *,
    cl: float = 0.9,
    peak: Any = None,
    periods: Any = None,
    experiments: Any = None,
) -> xr.Dataset:
    """The amplitude of a daily wave in the rate, and a periodogram, with no model of the signal.

    The rate is an offset, a linear drift, and A cos 2π(t − peak)/period. Each bin of each
    experiment has its own offset and drift, and the bins of one label share A. Amplitudes are per
    kg·year, and are corrected for the efficiency. The scatter is fitted, unless the spectrum gives
    it. `amplitude`, `error` and `upper` are at the sidereal day, and are NaN if no peak is known.

    Args:
        spectrum: Counts with times, of one element at one site.
        cl: The confidence level of each upper limit.
        peak: Any time at which the sidereal wave peaks, in UTC. By default it is when the wind
            stands highest over the spectrum's `site`.
        periods: In hours, or with their unit; a range is `first:last:count`. By default they run
            from 8 h to 4 days. The sidereal day is always added.
        experiments: Some of the spectrum's experiments.
    """

def predict(
    response: _Product,
    fit: _Product,
    *,
    material: _Source | None = None,
    cl: float | None = None,
    m_chi: Any = None,
    F_DM: Any = None,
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

def goodness_of_fit(
    response: _Product,
    fit: _Product,
    *,
    toys: int = 1000,
    seed: int = 0,
    m_chi: Any = None,
    F_DM: Any = None,
) -> xr.Dataset:
    """Whether any halo explains the data: the p-value of the least deviance, from toys.

    Args:
        response: The one that the fit used.
        fit: Of one experiment or several.
        toys: For each mass. The least p-value is 1/(toys + 1), and is marked as a bound.
        seed: Of the toys.
        m_chi: Some of the fit's masses, in MeV; by default all.
        F_DM: Some of its mediators.
    """

def compatibility(
    response: _Product,
    fit: _Product,
    *,
    toys: int = 1000,
    seed: int = 0,
    m_chi: Any = None,
    F_DM: Any = None,
) -> xr.Dataset:
    """Whether the experiments can share one halo: the p-value of the cost of sharing, from toys.

    The cost is the joint deviance less each experiment's own. It does not say whether each fits
    by itself; `goodness_of_fit` does.

    Args:
        response: The one that the fit used.
        fit: A joint fit of two or more experiments.
        toys: For each mass. The least p-value is 1/(toys + 1), and is marked as a bound.
        seed: Of the toys.
        m_chi: Some of the fit's masses, in MeV; by default all.
        F_DM: Some of its mediators.
    """

def eta_limits(
    response: _Product,
    spectrum: _Source,
    *,
    cl: float = 0.9,
    method: Literal['single_bin', 'all_bins', 'cls'] = 'single_bin',
    m_chi: Any = None,
    F_DM: Any = None,
    signal_error: Any = None,
    tables: Any = None,
    halos: Any = None,
    toys: int = 1000,
    seed: int = 0,
    combine: bool = False,
) -> xr.Dataset:
    """Upper limits on η̃(v_min) that hold for every halo, with the counts as upper limits.

    A single step at v is the weakest halo with a given η̃(v), so its height is the limit.

    Args:
        response: It must hold each experiment's material and electrons.
        spectrum: Known backgrounds are subtracted.
        cl: The confidence level.
        method: The best bin's Poisson limit; `all_bins` also pays for the choice of that bin.
            `cls` uses all bins together, and gives the expected limits too.
        m_chi: Some of the response's masses, in MeV; by default all.
        F_DM: Some of its mediators.
        signal_error: As in `fit`.
        tables: As in `fit`. The limit holds for each table, and for their mixtures.
        halos: A set, as in `fit`; the limit is the greatest η̃ that a member may have. By default
            any halo, but `isotropic` for `cls` on counts with times, which limits the yearly mean.
            The other methods add up the times.
        toys: For `cls` with few events, or an unknown background near 0. 0 keeps the asymptotic
            formulas, which under-cover there.
        seed: Of the toys.
        combine: With `cls`, adds the joint limit of all experiments, as the experiment "combined".
    """

def cross_section_limits(
    response: _Product,
    spectrum: _Source,
    *,
    halo: Any = None,
    rho: Any = None,
    cl: float = 0.9,
    method: Literal['auto', 'single_bin', 'all_bins', 'profile', 'cls', 'pcl'] = 'auto',
    toys: int = 2000,
    seed: int = 0,
    m_chi: Any = None,
    F_DM: Any = None,
    signal_error: Any = None,
    tables: Any = None,
    halos: Any = None,
    combine: bool = False,
    impacts: bool = False,
    only_combined: bool = False,
    each_table: bool = False,
    earth: bool = False,
) -> xr.Dataset:
    """Upper limits on σ_e under one halo or a set, and the sensitivity with background alone.

    From a response of the Migdal effect they are on σ_n, and called `sigma_n`.

    Args:
        response: It must hold each experiment's material and electrons.
        spectrum: Counts. Blind ones give only the expected limits and the sensitivity.
        halo: A name, a table of parameters, a mixture, a file of speeds, or a function η(v_min).
            By default shm. Counts with times need one with a Galactic frame.
        rho: The local density in GeV/cm³; by default 0.4.
        cl: The confidence level.
        method: `auto` is `profile` for an experiment with a background model, and else
            `single_bin`. `all_bins` also pays for the choice of the best bin. `cls` does not
            reward a deficit, and gives the expected limits from −2σ to +2σ. So does `pcl`, which
            is `profile` but never below its −1σ expected limit.
        toys: For `profile`, `cls` and `pcl` with few events, or an unknown background near 0. 0
            keeps the asymptotic formulas, which under-cover there.
        seed: Of the toys.
        m_chi: Some of the response's masses, in MeV; by default all.
        F_DM: Some of its mediators.
        signal_error: As in `fit`.
        tables: As in `fit`. The limit holds for each table, and for their mixtures.
        halos: A set as in `fit`, in place of `halo`. The limit is then that of its weakest member,
            whose η is `weakest_eta`, and `strongest` is that of the strongest.
        combine: Adds the joint limit of all experiments, as the experiment "combined".
        impacts: Adds each nuisance parameter's `pull`, and its `impact`: the share by which the
            limit would fall if it were known.
        only_combined: Gives the joint limit of `combine` alone, which saves time.
        each_table: Adds `by_table`, the limit that each of the `tables` gives by itself.
        earth: Lets the particles scatter in the Earth, as they do through a dark photon. What is
            excluded then ends at a `ceiling`, and counts with times are searched for a daily
            modulation. Each experiment needs a site.
    """

def absorption_limits(
    materials: _Source,
    spectrum: _Source,
    *,
    particle: Literal['dark-photon', 'alp'] = 'dark-photon',
    mass: Any = '2 eV:30 eV:60',
    rho: Any = 0.4,
    cl: float = 0.9,
    method: Literal['auto', 'single_bin', 'all_bins', 'profile', 'cls', 'pcl'] = 'auto',
    toys: int = 2000,
    seed: int = 0,
    signal_error: Any = None,
    tables: Any = None,
    combine: bool = False,
    optics: Any = None,
    release: Any = None,
    impacts: bool = False,
    only_combined: bool = False,
    each_table: bool = False,
) -> xr.Dataset:
    """Upper limits on a dark photon's kinetic mixing κ, or an axion-like particle's g_ae.

    The boson is absorbed, so the limits need no halo. The rate comes from measured optical
    constants, and each material gives only its charge yield and density.

    Args:
        materials: Names, files or products, of Si, Ge, Xe or Ar.
        spectrum: Counts. Blind ones give only the expected limits and the sensitivity.
        particle: dark-photon or alp.
        mass: In eV, up to 30 keV. `first:last:count` is a logarithmic range.
        rho: The local density in GeV/cm³.
        cl: The confidence level.
        method: As in `cross_section_limits`.
        toys: Likewise.
        seed: Of the toys.
        signal_error: As in `fit`.
        tables: As in `fit`. The limit holds for each charge yield, and for their mixtures.
        combine: Adds the joint limit of all experiments, as the experiment "combined".
        optics: A crystal's own constants: lists of `energy` in eV, with `n` and `k` or with
            `eps1` and `eps2`.
        release: The folder of XENON1T's data release, if it was not fetched.
        impacts: Adds each nuisance parameter's `pull`, and its `impact`: the share by which the
            limit would fall if it were known.
        only_combined: Gives the joint limit of `combine` alone, which saves time.
        each_table: Adds `by_table`, the limit that each of the `tables` gives by itself.
    """

def signal_limits(
    spectrum: _Source,
    *,
    events: Any = None,
    rate: _Source | None = None,
    material: _Source | None = None,
    cl: float = 0.9,
    method: Literal['auto', 'single_bin', 'all_bins', 'profile', 'cls', 'pcl'] = 'auto',
    toys: int = 2000,
    seed: int = 0,
    signal_error: Any = None,
    tables: Any = None,
    combine: bool = False,
    energy_unit: str | None = None,
    rate_unit: str | None = None,
    impacts: bool = False,
    only_combined: bool = False,
    shifts: Any = None,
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

def process_test(
    *fits: _Product | Sequence[_Product],
    cl: float = 0.9,
) -> xr.Dataset:
    """Which processes can give the counts, at some mass and mediator, and with some halo.

    A process is rejected if its least deviance is over the χ² quantile for as many degrees of
    freedom as bins. The true one is rejected less often than 1 − cl, since its halo was fitted.

    Args:
        fits: Of one spectrum, each with the response of another process, over a grid of masses.
        cl: The confidence level.
    """

def ladder(
    *results: _Product | Sequence[_Product],
    benchmark: Any = 'freeze-in',
    F_DM: Any = None,
    experiments: Any = None,
) -> xr.Dataset:
    """One result under several sets of halos, and the masses at which each excludes a benchmark.

    Limits give a `limit_ladder`, and intervals an `interval_ladder`. One result is enough.

    Args:
        results: Results of `cross_section_limits`, or of `cross_section_interval`: one for each
            set of halos, from the narrowest to the widest. They must differ in nothing else.
        benchmark: "freeze-in" for a light mediator, or "freeze-out", the thermal target, for a
            heavy one; both are for elastic scattering. Or your own curve: a path, a table like
            {file = "a.csv", mass_unit = "GeV"}, two arrays in MeV and cm², or a function of the
            mass.
        F_DM: Only these mediators.
        experiments: Only the limits of these experiments.
    """

def coverage(
    response: _Product,
    spectrum: _Source,
    *,
    cl: float = 0.9,
    toys: int = 199,
    seed: int = 0,
    analyses: Any = None,
    signal_error: Any = None,
    tables: Any = None,
    halos: Any = None,
) -> xr.Dataset:
    """How often each method's statement about the truth holds, over the toys of a mock.

    A method that makes a statement for each speed, bin or experiment is given their mean, and
    the worst of them, which lies an error or two below it by chance alone.

    Args:
        response: Its grid must hold the true mass and mediator. Its tables need not be the mock's.
        spectrum: A mock with toys and a signal.
        cl: The nominal confidence level.
        toys: For each calibration inside the mock's toys. Limits on σ_e keep their default.
        seed: Of those.
        analyses: The methods, as the result names them. By default all that apply, but for the
            slow `band, toys` and `cross_section_limits, cls`.
        signal_error: As in `fit`, for every method.
        tables: Likewise.
        halos: Likewise. Without it, limits on σ_e are under the true halo, and left out with times.
    """

def wind_direction(
    response: _Product,
    spectrum: _Source,
    *,
    cl: float = 0.9,
    toys: int = 200,
    seed: int = 0,
    resolution: float = 1.25,
    m_chi: Any = None,
    F_DM: Any = None,
    signal_error: Any = None,
    tables: Any = None,
    halos: Any = None,
) -> xr.Dataset:
    """Where the wind comes from: a confidence region on the sky, in Galactic coordinates.

    It is for the direction of the Sun's motion through the halo, whose speed is taken as known.
    The mass, the halo and the nuisance parameters are fitted at each direction.

    Args:
        response: Its masses are the ones that are fitted.
        spectrum: Counts of which some have an orientation, or such a mock.
        cl: The confidence level.
        toys: Of the best fit. They raise the threshold where Wilks's is too low; 0 keeps that one.
        seed: Of the toys.
        resolution: In degrees: the map's nodes are at most this far apart.
        m_chi: Some of the response's masses, in MeV; by default all.
        F_DM: Some of its mediators. Each gets a region of its own.
        signal_error: As in `fit`.
        tables: As in `fit`.
        halos: As in `fit`, by default `isotropic`. They must be isotropic in the Galaxy.
    """

def best_orientation(
    material: _Source,
    *,
    m_chi: Any,
    site: Any,
    F_DM: Any = 'heavy',
    sigma_e: Any = 1e-37,
    halo: Any = 'shm',
    rho: Any = None,
) -> xr.Dataset:
    """The orientation in which a crystal's rate varies most over a sidereal day, and that rate.

    It has the greatest variance about its daily mean, and so stands out best from a constant
    background. `orientation` is text that `mock` and `spectrum` take.

    Args:
        material: One with directions.
        m_chi: In MeV.
        site: Where the crystal is, as in `spectrum`.
        F_DM: heavy, light, 1/q, or a mediator mass with its unit.
        sigma_e: In cm². It scales `rate` alone.
        halo: One that is isotropic in the Galaxy, like shm. The orbit sets its v_E.
        rho: The local density in GeV/cm³, by default 0.4.
    """

def merge(
    *grids: _Product | Sequence[_Product],
) -> xr.Dataset:
    """One response or fit from parts with other materials, mediators or masses.

    Together the parts must fill a whole grid. Where they overlap, the first is kept.

    Args:
        grids: Responses with the same speeds, or fits of the same spectrum.
    """

def to_pyhf(
    response: _Product,
    spectrum: _Source,
    *,
    m_chi: Any,
    F_DM: Any = 'heavy',
    halo: Any = 'shm',
    rho: Any = None,
    sigma_e: Any | None = None,
    sigma_n: Any | None = None,
    experiments: Any = None,
    signal_error: Any = None,
    tables: Any = None,
) -> dict[str, Any]:
    """The model at one mass, mediator and halo as a HistFactory workspace, for pyhf.

    Its parameter `mu` scales the cross section. Each experiment is a channel, so the limit is that
    of all together. Each constraint is a channel of one bin, which makes the likelihood exactly
    hidx's. pyhf's asymptotic limits are those of `method="cls", toys=0`. A workspace cannot hold
    a set of halos or a mixture of tables: write one for each member.

    Args:
        response: It must hold each experiment's material and electrons.
        spectrum: Counts, or a mock with no toys or one.
        m_chi: One of the response's masses, in MeV.
        F_DM: One of its mediators.
        halo: As in `cross_section_limits`.
        rho: The local density in GeV/cm³; by default 0.4.
        sigma_e: The cross section in cm² at mu = 1. pyhf does best with one near the limit.
        sigma_n: In its place, for the Migdal effect.
        experiments: Some of the spectrum's experiments.
        signal_error: As in `fit`.
        tables: One label of the response for each element, like {Si = "Si-ae"}.
    """
