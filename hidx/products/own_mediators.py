"""Recording a form factor F_DM of the user's own, and telling two of one label apart."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from hidx.errors import HidxError
from hidx.physics.tabulated_mediator import Q, TabulatedMediator
from hidx.products.build import attributes
from hidx.products.specs import COORDINATES
from hidx.products.specs.mediator import AXIS, FINGERPRINT, RECORD, TABLE, TRUE_FINGERPRINT


def with_record(product: xr.Dataset, form_factors: Iterable[Any]) -> xr.Dataset:
    """The product with the samples of those form factors that are the user's own, if any is."""
    own = {one.label: one for one in form_factors if isinstance(one, TabulatedMediator)}
    if not own:
        return product
    labels, (units, long_name) = product["F_DM"].values, COORDINATES[AXIS]
    rows = [own[label].values if label in own else np.nan * Q for label in labels]
    table = xr.Variable(("F_DM", AXIS), rows, attributes(RECORD[TABLE]))
    axis = xr.Variable(AXIS, Q, {"units": units, "long_name": long_name})
    recorded = product.assign({TABLE: table, AXIS: axis})
    return with_fingerprints(recorded, {label: one.fingerprint for label, one in own.items()})


def recorded_mediators(product: xr.Dataset) -> dict[str, TabulatedMediator]:
    """The user's own form factors that a response or a rate holds, by their labels."""
    if TABLE not in product:
        return {}
    rows = product[TABLE].transpose("F_DM", AXIS)
    found = {
        str(label): TabulatedMediator(str(label), values)
        for label, values in zip(rows["F_DM"].values, rows.values, strict=True)
        if not np.isnan(values).all()
    }
    for label, fingerprint in _fingerprints(product):
        if label not in found or found[label].fingerprint != fingerprint:
            raise HidxError(
                f"{TABLE} was edited, so it is no longer that of the rates of {label!r}"
            )
    return found


def truth_of(form_factor: Any) -> dict[str, Any]:
    """The variables in which a mock records its form factor."""
    if not isinstance(form_factor, TabulatedMediator):
        return {"true_F_DM": form_factor}
    return {"true_F_DM": form_factor.label, TRUE_FINGERPRINT: form_factor.fingerprint}


def check_one_meaning(sources: Iterable[Any]) -> dict[str, float]:
    """The fingerprint of each label among some products and form factors. It must have one."""
    known: dict[str, float] = {}
    for source in sources:
        for label, fingerprint in _fingerprints(source):
            if known.setdefault(label, fingerprint) != fingerprint:
                raise HidxError(
                    f"two different form factors have the label {label!r}; use one of them "
                    "throughout, or give each its own label"
                )
    return known


def fingerprints_among(inputs: Iterable[xr.Dataset]) -> dict[str, float]:
    """Those that a stage's inputs assume. A mock's truth is no assumption."""
    return check_one_meaning(product for product in inputs if "F_DM" in product.coords)


def with_fingerprints(product: xr.Dataset, known: dict[str, float]) -> xr.Dataset:
    """The product with the fingerprints of its labels, if any of them has one."""
    if not set(known) & set(product.indexes.get("F_DM", ())):
        return product
    numbers = [known.get(label, np.nan) for label in product["F_DM"].values]
    variable = xr.Variable("F_DM", numbers, attributes(RECORD[FINGERPRINT]))
    return product.assign({FINGERPRINT: variable})


def _fingerprints(source: Any) -> Iterator[tuple[str, float]]:
    if isinstance(source, TabulatedMediator):
        yield source.label, source.fingerprint
    elif isinstance(source, xr.Dataset):
        # A fit holds its mock's truth too, but assumes only its own form factors.
        axis, name = ("F_DM", FINGERPRINT) if "F_DM" in source else ("true_F_DM", TRUE_FINGERPRINT)
        if name in source:
            labels, numbers = xr.broadcast(source[axis], source[name])
            pairs = zip(labels.values.flat, numbers.values.flat, strict=True)
            yield from ((str(label), number) for label, number in pairs if number >= 0)
