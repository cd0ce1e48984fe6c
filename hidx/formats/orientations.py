"""How a crystal lies at its site, as a user writes it.

An orientation is a rotation matrix whose columns are the crystal's x, y and z axes, each as its
components to the east, to the north and upwards. A spectrum holds it as a line of text.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from hidx.arrays import Array
from hidx.errors import HidxError, unknown, within
from hidx.formats.columns import Columns
from hidx.physics.units import quantity, unit_of

AXES = ("x", "y", "z")
COMPASS = {"east": (1, 0, 0), "north": (0, 1, 0), "up": (0, 0, 1)}
COMPASS |= {"west": (-1, 0, 0), "south": (0, -1, 0), "down": (0, 0, -1)}
DECIMALS = 9  # of the text
TOLERANCE = 2e-3  # Three decimals pass, and so do axes that are 0.1° from a right angle.
DIRECTION = "a direction is three numbers, like [0, 0, -1]"
KEYS = (*AXES, "axis", "angle", "quaternion")
FORMS = (
    'give two of the crystal\'s axes, like {x = "east", z = [0, 0.6, 0.8]}; {axis, angle}; '
    "{quaternion = [w, x, y, z]}; or a rotation matrix"
)


def orientation(value: Any) -> str:
    """Any form of an orientation, as the text that a spectrum holds."""
    columns = zip(AXES, rotation_matrix(value).T.round(DECIMALS) + 0.0, strict=True)
    return " ".join(f"{name}=({x:.12g} {y:.12g} {z:.12g})" for name, (x, y, z) in columns)


def orientation_in(columns: Columns) -> str:
    """From the column orientation, which one row or all may fill."""
    texts = columns.texts("orientation") if "orientation" in columns else []
    if not (first := next(filter(None, texts), "")):
        return ""
    problem = "another orientation needs another name in `experiment`"
    columns.require("orientation", np.isin(texts, ["", first]), problem)
    with within(columns.rows[texts.index(first)].place):
        return orientation(first)


def rotation_matrix(value: Any) -> Array:
    """(3, 3): it turns a vector from the crystal's axes to east, north and up."""
    if isinstance(value, scipy.spatial.transform.Rotation):
        value = value.as_matrix()
    given = _from_text(value) if isinstance(value, str) else value
    if not isinstance(given, Mapping):
        return _checked(_numbers(given, (3, 3), FORMS))
    for key in given:
        if key not in KEYS:
            raise unknown("key", key, KEYS)
    if set(given) == {"quaternion"}:
        return _from_quaternion(given["quaternion"])
    if set(given) == {"axis", "angle"}:
        turn = _radians(given["angle"]) * _along(given["axis"], "axis")
        return np.asarray(scipy.spatial.transform.Rotation.from_rotvec(turn).as_matrix())
    if len(given) < 2 or not set(given) <= set(AXES):
        raise HidxError(FORMS)
    axes = {name: _along(direction, name) for name, direction in given.items()}
    for place, name in enumerate(AXES):
        if name not in axes:
            axes[name] = np.cross(axes[AXES[place - 2]], axes[AXES[place - 1]])
    return _checked(np.column_stack([axes[name] for name in AXES]))


def unit_vectors(value: Any) -> Array:
    """The direction of three numbers, or of each in a list of such. As text, commas part them."""
    value = value.split(",") if isinstance(value, str) else value
    is_list = isinstance(value, list | tuple | np.ndarray) and len(value) and np.ndim(value[0])
    vectors = _numbers(value, (len(value), 3) if is_list else (3,), DIRECTION)
    if not (largest := abs(vectors).max(-1, keepdims=True)).all():
        raise HidxError("[0, 0, 0] has no direction")
    return np.asarray(vectors / largest / np.linalg.norm(vectors / largest, axis=-1, keepdims=True))


def unit_vector(value: Any) -> Array:
    return _numbers(unit_vectors(value), (3,), DIRECTION)


def _from_text(text: str) -> dict[str, Any]:
    """Like "x=east z=(0 0.6 0.8)"."""
    entry = r"(\w+)\s*=\s*(?:[(\[]([^)\]]*)[)\]]|([^\s,;=]+(?: ?deg\b| ?rad\b)?))"
    entries = re.findall(entry, text)
    given = {key: word or re.split(r"[\s,;]+", listed.strip()) for key, listed, word in entries}
    if re.sub(entry, "", text).strip(" ,;") or len(given) < len(entries):
        raise HidxError(f"{text[:60]!r} is no orientation; as text, write it like 'x=east z=up'")
    return given


def _numbers(value: Any, shape: tuple[int, ...], problem: str) -> Array:
    try:
        numbers = np.array(value, float)
    except (TypeError, ValueError):
        raise HidxError(problem) from None
    if numbers.shape != shape or not np.isfinite(numbers).all():
        raise HidxError(problem)
    return numbers


def _along(direction: Any, name: str) -> Array:
    with within(name):
        if isinstance(direction, str) and direction.lower() not in COMPASS:
            raise unknown("direction", direction, COMPASS)
        given = COMPASS[direction.lower()] if isinstance(direction, str) else direction
        vector = _numbers(given, (3,), DIRECTION)
        is_unit = abs(np.linalg.norm(vector) - 1) < 10.0 ** (0.5 - DECIMALS)
        return vector if is_unit else unit_vector(vector)


def _radians(angle: Any) -> float:
    units = {"deg": np.pi / 180, "°": np.pi / 180, "degrees": np.pi / 180, "rad": 1.0}
    if (unit := unit_of(angle)) not in units:
        raise HidxError(f"the angle needs its unit, like '30 deg' or '0.5 rad', not {angle!r}")
    return quantity(angle.strip().removesuffix(unit), "") * units[unit]


def _from_quaternion(value: Any) -> Array:
    w, *vector = quaternion = _numbers(value, (4,), "a quaternion is four numbers: w, x, y, z")
    if abs((length := np.linalg.norm(quaternion)) - 1) > TOLERANCE:
        raise HidxError(f"this is no rotation: the quaternion's length is {length:.4g}, and not 1")
    return np.asarray(scipy.spatial.transform.Rotation.from_quat([*vector, w]).as_matrix())


def _checked(matrix: Array) -> Array:
    """The nearest exact rotation, if rounding is all that the matrix lacks to be one."""
    if abs(matrix.T @ matrix - np.eye(3)).max() > TOLERANCE:
        raise HidxError("this is no rotation: the axes must be unit vectors at right angles")
    if np.linalg.det(matrix) < 0:
        raise HidxError("this is no rotation: the axes are left-handed; reverse one of them")
    if abs(matrix.T @ matrix - np.eye(3)).max() < 10.0 ** (1 - DECIMALS):
        return matrix  # So a spectrum's own text reads back as itself.
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left @ right)
