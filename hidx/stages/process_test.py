"""The stage `process_test`: which signal is it?"""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtrc, chdtri

from hidx.arrays import Array
from hidx.engine.definition import Input, stage
from hidx.engine.settings import Level
from hidx.errors import HidxError
from hidx.folding.edited_fits import unedited
from hidx.materials.process_setting import label_of
from hidx.products.assumed import in_lineage
from hidx.products.build import build, code
from hidx.products.lineage import content_hash
from hidx.products.specs import SPECTRUM
from hidx.products.specs.halo_sets import RECORD
from hidx.products.statuses import gravest
from hidx.products.validate import fitted_bins

KIND = "process_test"
# What two fits must share for their deviances to be compared. Each has the process of its own.
SHARED = [name for name in (*SPECTRUM, "used", "signal_error", "halos") if name != "process"]
SETTLED = 0.01  # a smaller relative change of √D from one mass to the next leads nowhere


@stage(KIND, takes={"fits": Input(("fit",), many=True)})
def process_test(*fits: xr.Dataset, cl: Level = 0.9) -> xr.Dataset:
    """Which processes can give the counts, at some mass and mediator, and with some halo.

    A process is rejected if its least deviance is over the χ² quantile for as many degrees of
    freedom as bins. The true one is rejected less often than 1 − cl, since its halo was fitted.

    Args:
        fits: Of one spectrum, each with the response of another process, over a grid of masses.
        cl: The confidence level.
    """
    labels = list(map(label_of, fits))
    _check_comparable(fits, labels)
    bins = int(fitted_bins(fits[0]).sum())
    threshold = chdtri(bins, 1 - cl)
    verdicts = [_verdict(unedited(fit), threshold) for fit in fits]
    dims = (*(["toy"] if "toy" in fits[0].dims else []), "process")
    variables: dict[str, Any] = {}
    for name in verdicts[0]:
        stacked = np.stack([verdict[name] for verdict in verdicts], axis=-1)
        variables[name] = xr.Variable(dims, stacked if "toy" in dims else stacked[0])
    deviance = variables["deviance"]
    variables |= {"p_value": deviance.copy(data=chdtrc(bins, deviance.values))}
    variables |= {"allowed": deviance <= threshold, "threshold": threshold, "cl": cl}
    variables |= {"halos": fits[0]["halos"]} if "halos" in fits[0] else {}
    return build(KIND, variables, {"process": labels, "toy": fits[0].coords.get("toy")})


def _check_comparable(fits: tuple[xr.Dataset, ...], labels: list[str]) -> None:
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise HidxError(f"two fits are of {repeated[0]}; join them with merge")
    for fit, label in zip(fits[1:], labels[1:], strict=True):
        differing = [name for name in SHARED if _content(fit, name) != _content(fits[0], name)]
        if differing or not _have_one_set(fits[0], fit):
            what = differing[0] if differing else "their halos, though those have one label"
            raise HidxError(
                f"the fits of {labels[0]} and {label} differ in {what}; fit one spectrum, "
                "with the same settings"
            )


def _have_one_set(one: xr.Dataset, other: xr.Dataset) -> bool:
    """A fit records its halos on its own speeds. Where those differ, the lineage must tell."""
    if "member_steps" in one and not np.array_equal(one["v_min"], other["v_min"]):
        return in_lineage(one, "halos") == in_lineage(other, "halos")
    numbers = [name for name in RECORD if name != "member_name"]
    return all(_content(one, name) == _content(other, name) for name in numbers)


def _content(fit: xr.Dataset, name: str) -> str:
    return content_hash({name: fit[name].variable}) if name in fit.variables else ""


def _verdict(fit: xr.Dataset, threshold: float) -> dict[str, Array]:
    """For each toy, or for the one spectrum: the best point, and what may hide a better one."""
    results = fit[["deviance", "status"]].compute().transpose(..., "F_DM", "m_chi")
    shape = (-1, fit.sizes["F_DM"], fit.sizes["m_chi"])
    deviance, status = (results[name].values.reshape(shape) for name in ("deviance", "status"))
    flat = deviance.reshape(len(deviance), -1)
    mediator, mass = np.unravel_index(flat.argmin(axis=1), shape[1:])
    is_rejected = flat.min(axis=1) > threshold
    at_best = status[np.arange(len(flat)), mediator, mass]
    is_coarse, is_open = _grid_doubts(np.sqrt(deviance), np.sqrt(threshold))
    return {
        "deviance": flat.min(axis=1),
        "best": np.where(np.isfinite(flat.min(axis=1)), fit["m_chi"].values[mass], np.nan),
        "mediator": fit["F_DM"].values[mediator].astype(str),
        "status": gravest(
            KIND,
            unconverged=is_rejected & (status == code("fit", "unconverged")).any(axis=(1, 2)),
            off_grid=is_rejected & (at_best == code("fit", "off_grid")),
            coarse=is_rejected & is_coarse,
            open=is_rejected & is_open,
        ),
    }


def _grid_doubts(root: Array, allowed: float) -> tuple[Array, Array]:
    """Whether √D (toy, F_DM, m_chi) could fall to `allowed` between the masses, or past them.

    It is nearly linear in ln m on either side of its minimum.
    """
    best, last = root.argmin(axis=-1)[..., None], root.shape[-1] - 1
    around = np.take_along_axis(root, (best + np.array([-1, 0, 1])).clip(0, last), axis=-1)
    least, is_edge = around[..., 1], np.isin(best[..., 0], [0, last])
    with np.errstate(invalid="ignore"):  # inf − inf, where no mass reaches the bins
        rise = around.max(axis=-1) - least
        is_coarse = least - rise < allowed
    is_open = is_edge & ((rise > SETTLED * least) | np.isinf(least) | (last == 0))
    return (is_coarse & ~is_open).any(axis=-1), is_open.any(axis=-1)
