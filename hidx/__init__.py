"""Halo-independent analysis of dark-matter-electron scattering (arXiv:2311.04957).

The names in `__all__` are the public interface; the modules behind them are not.
"""

from importlib import import_module
from typing import Any

__version__ = "1.3.0"

# Imported on first use, so that `import hidx` stays quick.
_HOMES = {
    "material": "stages.material",
    "response": "stages.response",
    "rate": "stages.rate",
    "reach": "stages.projected_reach",
    "mock": "stages.mock",
    "spectrum": "stages.spectrum",
    "fit": "stages.fit",
    "discovery": "stages.discovery",
    "mass_limits": "stages.masses",
    "mediator_test": "stages.masses",
    "mass_interval": "stages.masses",
    "cross_section_interval": "stages.cross_section_interval",
    "daily_interval": "stages.daily_interval",
    "exposure_scan": "stages.exposure_scan",
    "rest": "stages.ranges",
    "band": "stages.ranges",
    "flat_directions": "stages.flat_directions",
    "modulation": "stages.modulation",
    "daily_amplitude": "stages.daily_amplitude",
    "predict": "stages.predict",
    "goodness_of_fit": "stages.p_values",
    "compatibility": "stages.p_values",
    "eta_limits": "stages.upper_limits",
    "cross_section_limits": "stages.upper_limits",
    "absorption_limits": "stages.absorption_limits",
    "signal_limits": "stages.signal_limits",
    "process_test": "stages.process_test",
    "ladder": "stages.ladder",
    "coverage": "stages.coverage",
    "wind_direction": "stages.wind_direction",
    "best_orientation": "stages.best_orientation",
    "merge": "stages.merge",
    "to_pyhf": "stages.to_pyhf",
    "Likelihood": "stages.open_likelihood",
    "stage": "engine.definition",
    "open": "products.reading",
    "save": "products.writing",
    "export": "formats.export",
    "fetch": "formats.downloads",
    "plot": "plots.figure",
    "run": "pipeline.runner",
    "HidxError": "errors",
    "HidxWarning": "errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hidx' has no attribute {name!r}")
    return getattr(import_module(f"hidx.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
