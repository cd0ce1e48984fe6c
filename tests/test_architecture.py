import ast
import inspect
from collections import Counter

import pytest
from support import ROOT

import hidx

# Released: a name or argument may be added at will, but none removed or renamed.
PUBLIC = {
    "material": "source name band_gap pair_energy density cell_mass screening ionization "
    "binding_energy secondaries electron_fraction energy_unit q_unit qedark_weights "
    "fano_factor interpolate_missing energy q_max l_max",
    "response": "materials m_chi F_DM n_e v_min process yields screenings l_max",
    "reach": "response spectrum exposure significance halo halos rho cl method toys seed m_chi "
    "F_DM signal_error tables",
    "rate": "material m_chi F_DM sigma_e halo rho energy process sigma_n wind",
    "mock": "materials m_chi exposure F_DM sigma_e halo rho n_e background background_error "
    "resolution toys seed signal_error background_model start end time_bins backgrounds "
    "efficiency acceptance efficiency_error exposure_error process sigma_n site nuisances "
    "scatter drift earth "
    "orientation sidereal_bins",
    "spectrum": "sources material exposure name background background_error efficiency acceptance"
    " resolution exposure_unit rate_unit s2_edges columns table date_order "
    "backgrounds shared_error efficiency_error exposure_error errors_in_time site nuisances "
    "scatter "
    "orientation",
    "fit": "response spectrum solver min_counts m_chi F_DM experiments keep_steps tolerance seed "
    "signal_error tables halos",
    "discovery": "response spectrum toys seed m_chi F_DM signal_error tables halos earth",
    "mass_limits": "fit cl",
    "mediator_test": "fit cl",
    "mass_interval": "response fit cl toys seed F_DM m_chi",
    "cross_section_interval": "response fit rho cl joint m_chi F_DM",
    "daily_interval": "response spectrum cl toys seed m_chi F_DM signal_error tables halos",
    "exposure_scan": "response spectrum exposure cl min_counts F_DM signal_error tables halos "
    "discovery seed",
    "rest": "response fit m_chi F_DM",
    "band": "response fit cl simultaneous m_chi F_DM toys seed",
    "flat_directions": "response fit samples group seed m_chi F_DM",
    "modulation": "response fit cl halos m_chi F_DM",
    "daily_amplitude": "spectrum cl peak periods experiments",
    "predict": "response fit material cl m_chi F_DM",
    "goodness_of_fit": "response fit toys seed m_chi F_DM",
    "compatibility": "response fit toys seed m_chi F_DM",
    "eta_limits": "response spectrum cl method m_chi F_DM signal_error tables halos toys seed "
    "combine",
    "cross_section_limits": "response spectrum halo rho cl method toys seed m_chi F_DM "
    "signal_error tables halos combine impacts only_combined each_table earth",
    "absorption_limits": "materials spectrum particle mass rho cl method toys seed signal_error "
    "tables combine optics release impacts only_combined each_table",
    "signal_limits": "spectrum events rate material cl method toys seed signal_error tables "
    "combine energy_unit rate_unit impacts only_combined shifts",
    "process_test": "fits cl",
    "ladder": "results benchmark F_DM experiments",
    "coverage": "response spectrum cl toys seed analyses signal_error tables halos",
    "wind_direction": "response spectrum cl toys seed resolution m_chi F_DM signal_error tables "
    "halos",
    "best_orientation": "material m_chi site F_DM sigma_e halo rho",
    "merge": "grids",
    "to_pyhf": "response spectrum m_chi F_DM halo rho sigma_e sigma_n experiments signal_error "
    "tables",
    "Likelihood": "response spectrum F_DM halos rho experiments signal_error tables min_counts "
    "earth",
    "stage": "produces version takes",
    "open": "path",
    "save": "product path overwrite",
    "export": "product path variables overwrite comment",
    "fetch": "name",
    "plot": "product ax view label color linestyle mass_unit legend choices",
    "run": "recipe out workers scheduler overwrite",
}
NUMERICS = ["physics", "solvers", "likelihood", "statistics"]
INPUTS = ["products", "formats", "engine", "materials", "experiments", "halos", "folding"]
COMPUTING = [*NUMERICS, *INPUTS, "stages"]
MAY_IMPORT = {name: set(COMPUTING[:place]) for place, name in enumerate(COMPUTING)} | {
    "plots": {"physics", "products", "formats", "engine", "stages"},
    "pipeline": {"products", "formats", "engine", "halos", "plots"},
    "cli": {"products", "formats", "engine", "stages", "plots", "pipeline"},
}


def test_the_public_names_and_their_arguments_are_pinned():
    assert set(hidx.__all__) == {*PUBLIC, "HidxError", "HidxWarning"}
    for name, arguments in PUBLIC.items():
        assert list(inspect.signature(getattr(hidx, name)).parameters) == arguments.split(), name


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_point_one_way(package):
    modules = set()
    for path in (ROOT / "hidx" / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                base = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                modules |= {base + alias.name for alias in node.names}
    inside = {name.split(".")[1] for name in modules if name.startswith("hidx.")}
    assert inside and inside & set(MAY_IMPORT) <= MAY_IMPORT[package] | {package}
    if package in NUMERICS:
        assert not {name.split(".")[0] for name in modules} & {"xarray", "dask", "pathlib"}


def test_files_of_one_name_answer_one_question():
    names = Counter(path.stem for path in (ROOT / "hidx").rglob("*.py"))
    questions = {"daily", "daily_interval", "discovery", "limits", "masses", "modulation", "ranges"}
    subjects = {"halo_sets", "nuisances", "response", "scattering", "signals", "spectrum", "toys"}
    repeated = {name for name, files in names.items() if files > 1}
    assert repeated <= {"__init__", "assumptions", *questions, *subjects}
