"""Several files as one source: a zip or tar archive, or a folder."""

import gzip
import io
import itertools
import tarfile
import zipfile
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from hidx.errors import HidxError
from hidx.files import first_bytes
from hidx.formats.text import GZIP

ZIP = b"PK\x03\x04"
TABLES = (".yaml", ".yml", ".csv")
MAX_FILES = 2000


def tables_in(path: Path, limit: int) -> dict[str, bytes] | None:
    """The files in it that may be tables, by name; or None if it is a plain file.

    Nothing is unpacked to the disk, and `limit` bounds the bytes of all.
    """
    try:
        if path.is_dir():
            files = table_files(path)
            _check((file.stat().st_size for file in files), limit)
            return {file.relative_to(path).as_posix(): file.read_bytes() for file in files}
        return _unzipped(path, limit) if first_bytes(path, 4) == ZIP else _untarred(path, limit)
    except HidxError:
        raise
    except Exception as error:  # the decompressors raise many kinds
        raise HidxError(f"not a readable xlsx workbook or archive ({error})") from None


def table_files(folder: Path) -> list[Path]:
    """Those in a folder, or in one that an archive unpacked into it."""
    found = itertools.islice(itertools.chain(folder.glob("*"), folder.glob("*/*")), MAX_FILES)
    return sorted(p for p in found if p.is_file() and _is_table(p.relative_to(folder).as_posix()))


def _is_table(name: str) -> bool:
    path = PurePosixPath(name)
    return path.suffix.lower() in TABLES and not any(p.startswith(".") for p in path.parts)


def _check(sizes: Iterable[int], limit: int) -> None:
    if sum(sizes) > limit:
        raise HidxError(f"it unpacks to over the limit of {limit / 1e6:.0f} MB")


def _unzipped(path: Path, limit: int) -> dict[str, bytes]:
    with zipfile.ZipFile(path) as archive:
        _check((member.file_size for member in archive.infolist()), limit)
        return {name: archive.read(name) for name in archive.namelist() if _is_table(name)}


def _untarred(path: Path, limit: int) -> dict[str, bytes] | None:
    with gzip.open(path) if first_bytes(path, 2) == GZIP else path.open("rb") as file:
        if (opening := file.read(512))[257:263] not in (b"ustar\0", b"ustar "):
            return None
        raw = opening + file.read(limit)
    _check([len(raw)], limit)
    with tarfile.open(fileobj=io.BytesIO(raw), mode="r:") as archive:
        members = [m for m in archive if m.isfile() and _is_table(m.name)]
        _check((member.size for member in members), limit)
        opened = {str(PurePosixPath(m.name)): archive.extractfile(m) for m in members}
        return {name: content.read() for name, content in opened.items() if content}
