"""The one ranking of statuses: where several apply to a result, the gravest is shown."""

from typing import Any

import numpy as np

from hidx.arrays import Array
from hidx.products.build import code

GRAVEST_FIRST = (
    "excluded",
    "unconverged",
    "off_grid",
    "empty",
    "poor_fit",
    "nothing_excluded",
    "stronger_than_published",
    "unconverged_table",
    "overburden",
    "few_events",
    "coarse",
    "deficit",
    "beyond_reach",
    "split",
)


def gravest(kind: str, **applies: Any) -> Array:
    """The code of the gravest status that applies, or else 0. Each may be an array of booleans.

    Those that are not ranked come last, in the order given.
    """
    ranked = [name for name in GRAVEST_FIRST if name in applies]
    names = ranked + [name for name in applies if name not in ranked]
    conditions = np.broadcast_arrays(*(np.asarray(applies[name], bool) for name in names))
    return np.select(conditions, [code(kind, name) for name in names], np.int8(0))
