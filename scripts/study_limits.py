"""How often 90% limits on σ_e lie above the truth: the table of docs/limits.md.

python scripts/study_limits.py WORK_DIR
"""

import sys
from functools import partial
from pathlib import Path
from typing import Any

from study import heading, kept, row

import hidx

EXPERIMENTS = 200
OF_FEW = 1000  # experiments with under ten events, where the toys matter most
CALIBRATION = 400  # toys for each of their limits
METHODS = ("profile", "cls", "pcl")
TRUTH: dict[str, Any] = {"m_chi": 50, "F_DM": "heavy"}
SHARED = {"Compton": {"events": [1] * 4, "error": 0.3, "shared": True}}
UNKNOWN = ["unknown"] * 3 + [30]
# The mock's materials, signal events and settings.
CASES: dict[str, tuple[list[str], float, dict[str, Any]]] = {
    "0.3 events a bin, to 20%": (["Si"], 8, {"background": 0.3, "background_error": 0.2}),
    "30 events a bin, to 10%": (["Si"], 8, {"background": 30, "background_error": 0.1}),
    "three unknown backgrounds that are absent": (["Si"], 2000, {"background": UNKNOWN}),
    "30 events a bin; signal_error 0.15": (["Si"], 500, {"background": 30, "signal_error": 0.15}),
    "30 events a bin; signal_error 0.7": (["Si"], 500, {"background": 30, "signal_error": 0.7}),
    "combined: 1 event a bin, shared to 30%": (["Si", "Ge"], 15, {"backgrounds": SHARED}),
}


def covered(materials: list[str], events: float, settings: dict[str, Any]) -> list[float]:
    """In percent: by each method, and by each with toys=0."""
    detector = TRUTH | {"exposure": "1 kg year", "n_e": 4}
    sigma_e = 1e-37 * events / hidx.mock(materials, **detector)["counts"].sum().item()
    number = OF_FEW if events < 10 else EXPERIMENTS
    mock = hidx.mock(materials, sigma_e=sigma_e, toys=number, **detector, **settings).compute()
    response = hidx.response(materials, n_e=4, **TRUTH).compute()
    model = {"signal_error": settings.get("signal_error"), "combine": len(materials) > 1}
    limits = [
        hidx.cross_section_limits(response, mock, method=method, toys=toys, **model)["sigma_e"]
        for toys in (CALIBRATION, 0)
        for method in METHODS
    ]
    return [100 * (each.isel(experiment=-1) >= sigma_e).values.mean() for each in limits]


def main(folder: Path) -> None:
    methods = [*METHODS, *(f"{method}, toys=0" for method in METHODS)]
    heading("signal events", "background", *(f"`{method}`" for method in methods))
    for number, (name, case) in enumerate(CASES.items()):
        shares = kept(folder, f"limits-{number}", partial(covered, *case))
        row(f"{case[1]:g}", name, *(f"{share:.1f}" for share in shares))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
