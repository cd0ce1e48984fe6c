"""Finding, hashing and safely replacing files."""

import hashlib
import math
import os
import platform
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from platformdirs import user_cache_path

from hidx.errors import HidxError

PathLike = str | os.PathLike[str]
DATA = Path(__file__).parent / "data"
PARTIAL = ".hidx-partial"
MARK = "drawn by hidx"  # in the metadata of figures and reports
MAX_BYTES = 500 * 10**6  # of a file that is read whole

_base: ContextVar[Path] = ContextVar("base", default=Path())  # noqa: B039
_unfinished: set[Path] = set()


@contextmanager
def relative_to(folder: Path) -> Iterator[None]:
    """Take relative input paths from `folder`, as a recipe does from its own."""
    token = _base.set(folder)
    try:
        yield
    finally:
        _base.reset(token)


def existing(path: PathLike) -> Path | None:
    """The file or folder that an input path names, if there is one."""
    full = _base.get() / os.path.expanduser(path)
    return full if os.fspath(path) and os.path.exists(full) else None


def locate(path: PathLike) -> Path:
    """Like `existing`, but it must be there."""
    if (found := existing(path)) is None:
        raise HidxError(f"{_base.get() / path}: no such file")
    return found


def builtin(folder: str) -> dict[str, Path]:
    """The package's own materials, experiments or recipes, by name."""
    return {path.stem: path for path in sorted((DATA / folder).iterdir(), key=lambda p: p.stem)}


def cache_folder() -> Path:
    return Path(os.environ.get("HIDX_CACHE") or user_cache_path("hidx")).absolute()


def check_size(path: Path, limit: int = MAX_BYTES) -> None:
    if not path.is_file():
        raise HidxError(f"{path}: not a file")
    if (size := path.stat().st_size) > limit:
        shown = math.ceil(size / 1e5) / 10  # up, so that it never reads as the limit itself
        raise HidxError(f"{path}: {shown:g} MB is over the limit of {limit / 1e6:g} MB")


def first_bytes(path: Path, count: int = 8) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


def digest(path: Path) -> str:
    """SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def refuse_overwrite(path: Path) -> HidxError:
    return HidxError(f"{path}: already exists; choose another name, or allow --overwrite")


def check_drawn_by_hidx(path: Path) -> None:
    """Refuse to replace a figure or report that is someone else's."""
    if path.exists() and not (path.is_file() and MARK.encode() in path.read_bytes()):
        raise refuse_overwrite(path)


def _writer() -> str:
    return f"{zlib.crc32(platform.node().encode()):x}"


def remove_abandoned(folder: Path) -> None:
    """Remove what killed writers of this machine left. Others may still be writing theirs."""
    import psutil

    for partial in folder.glob(f".{_writer()}-*{PARTIAL}"):
        process = partial.name.split("-")[1]
        if process.isdecimal() and not psutil.pid_exists(int(process)):
            partial.unlink(missing_ok=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a sibling to write, and rename it to `path` once it is whole and on the disk."""
    sibling = path.with_name(f".{_writer()}-{os.getpid()}-{uuid.uuid4().hex}{PARTIAL}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        remove_abandoned(path.parent)
        _unfinished.add(sibling)
        yield sibling
        with sibling.open("r+b") as file:
            os.fsync(file.fileno())
        sibling.replace(path)
    except OSError as error:
        raise HidxError(f"{path}: cannot write: {error.strerror or error}") from error
    finally:
        if os.path.exists(sibling):
            sibling.unlink()
        _unfinished.discard(sibling)


def remove_unfinished() -> None:
    """Remove what this process is still writing, for an exit that will not unwind."""
    for sibling in list(_unfinished):
        sibling.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as sibling:
        sibling.write_text(text, encoding="utf-8", newline="\n")
