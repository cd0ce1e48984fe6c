"""QEdark's tables: cells of 0.1 eV by 0.02 α m_e, usually 500 by 900, with q running fastest."""

import re
from pathlib import Path

import numpy as np

from hidx.errors import HidxError, warn
from hidx.formats.grids import Grid
from hidx.formats.text import LARGE, read_text
from hidx.physics.constants import Q_0

SHAPE = (500, 900)
PREFACTOR = {"Si": 2.0, "Ge": 1.8}  # eV
PUBLISHED_K_POINTS = 137


def read_qedark(path: Path, element: str, weights: str | int) -> Grid | None:
    """The table, or None if the file is not a plain list of that many numbers.

    Equation 4.4 of arXiv:1509.01598 weighs a pair of k-points by (w/2)², with w = 2/N for N
    points. QEdark 1.1.0 writes w alone, so w/4 is lacking. `weights` is that N, `published` for
    the N of QEdark's own files, or `included` for a file that lacks nothing.
    """
    first, _, rest = read_text(path, LARGE).strip().partition("\n")
    head, words = first.split(), rest.split()
    shape = _stated_shape(head) or SHAPE
    if len(head) + len(words) == np.prod(SHAPE) and re.match(r"[-+.\d]", first):
        shape, words = SHAPE, head + words
    elif len(words) != np.prod(shape):
        if sorted(shape) == sorted(SHAPE) and _stated_shape(head):
            raise HidxError(f"a QEdark table has 450000 numbers, but this has {len(words)}")
        return None
    if len(rest.split("\n", 2)[0].split()) in (3, 4):  # columns, of the same length by chance
        return None
    if shape != SHAPE:
        warn(
            f"{path.name}: its first line gives {shape[1]} cells of q by {shape[0]} of energy. "
            "Their sizes are not in the file, and are taken as QEdark's 0.02 α m_e and 0.1 eV; "
            "for other sizes, write the table with columns of E and q"
        )
    if element not in PREFACTOR:
        raise HidxError("a QEdark table needs its crystal: set name to Si or Ge")
    try:
        values = np.array(words, float).reshape(shape)
    except ValueError as error:
        raise HidxError(f"not a QEdark table: {error}") from None
    energy, q = 0.1 * np.arange(shape[0] + 1), 0.02 * Q_0 * np.arange(shape[1] + 1)
    weight = PREFACTOR[element] / 0.1 * _lacking_weight(weights)
    return Grid("cells", energy, q, values * weight * (np.arange(shape[1]) + 0.5), "QEdark")


def _stated_shape(head: list[str]) -> tuple[int, int] | None:
    """(energy, q), from a first line that counts the cells of q and then of energy."""
    sizes = [re.fullmatch(r"(\d{2,5})(\.0*)?", word) for word in head]
    if len(sizes) != 2 or not sizes[0] or not sizes[1]:
        return None
    return int(sizes[1][1]), int(sizes[0][1])


def _lacking_weight(weights: str | int) -> float:
    if weights == "included":
        return 1
    return 2 / (PUBLISHED_K_POINTS if weights == "published" else int(weights)) / 4
