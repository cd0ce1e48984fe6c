"""The labels of a product in words, for the titles of figures and tables."""

import re

import xarray as xr

from hidx.products.specs.process import ELASTIC

MIGDAL_DEFAULTS = {"least_recoil": "0 eV", "v_0": "238 km/s"}
MIGDAL_PHRASES = {"least_recoil": "recoils above {}", "v_0": "v₀ = {}"}


def mediator_in_words(label: object) -> str:
    """Only a label that gives a mass names a mediator. Any other is a form factor."""
    has_mass = re.fullmatch(r"heavy|light|[\d.e+-]+ keV", str(label))
    return f"{label} mediator" if has_mass else f"form factor {label}"


def process_in_words(label: str) -> str:
    """For example, "inelastic(delta=-10 eV)" is "exothermic scattering, δ = −10 eV"."""
    name = label.partition("(")[0]
    parameters = dict(re.findall(r"[(,] ?(\w+)=([^,)]*)", label))
    if name == ELASTIC:
        return "elastic scattering"
    if name == "inelastic" and "delta" in parameters:
        kind = "exothermic" if parameters["delta"].startswith("-") else "inelastic"
        return f"{kind} scattering, δ = {parameters['delta'].replace('-', '−')}"
    if name == "migdal":
        chosen = [
            MIGDAL_PHRASES.get(key, f"{key} = {{}}").format(value)
            for key, value in parameters.items()
            if value != MIGDAL_DEFAULTS.get(key)
        ]
        return ", ".join(["Migdal effect", *chosen])
    return ", ".join([name, *(f"{key} = {value}" for key, value in parameters.items())])


def unusual_process(product: xr.Dataset) -> str:
    """The product's process in words, or nothing if it is elastic scattering."""
    has_one = "process" in product and product["process"].ndim == 0
    label = str(product["process"].item()) if has_one else ELASTIC
    return "" if label == ELASTIC else process_in_words(label)
