"""Text files as people save them: the one place that decodes them."""

import codecs
import gzip
import itertools
import re
import tomllib
import unicodedata
import zlib
from pathlib import Path
from typing import Any

from hidx.errors import HidxError, warn
from hidx.files import check_size

SMALL = 5 * 10**6  # bytes: counts, recipes, halos and yields
LARGE = 100 * 10**6  # bytes: tables of form factors

GZIP = b"\x1f\x8b"
WESTERN = ("cp1252", "latin-1")  # tried when a file is not Unicode
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, limit: int = SMALL) -> str:
    """A file's text with \\n line ends, whatever its encoding."""
    check_size(path, limit)
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise HidxError(f"{path}: {error.strerror}") from None
    return decoded(_unzipped(path, limit) if raw.startswith(GZIP) else raw, path)


def _unzipped(path: Path, limit: int) -> bytes:
    try:
        with gzip.open(path) as file:
            raw = file.read(limit + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise HidxError(f"{path}: not a readable gzip file ({error})") from None
    if len(raw) > limit:
        raise HidxError(f"{path}: it unpacks to over the limit of {limit / 1e6:.0f} MB")
    return raw


def decoded(raw: bytes, path: object) -> str:
    encodings = [name for mark, name in _MARKS.items() if raw.startswith(mark)][:1]
    if not encodings and b"\0" in raw[:200]:
        encodings = ["utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", *WESTERN]:
        try:
            text = raw.decode(encoding).rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        if not re.search(r"[\0-\x08\x0e-\x19]", text):
            if encoding in WESTERN:
                _warn_if_garbled(path, text)
            return re.sub(r"\r+\n|\r", "\n", re.sub("[\ufeff\u200b]", "", text))
    raise HidxError(f"{path}: not a text file")


def _warn_if_garbled(path: object, text: str) -> None:
    """Other alphabets' code pages read as runs of accented letters, which Western text lacks."""
    if run := re.search(r"[^\0-\x7f\xa0]{3,}", text):
        line = len(text[: run.end()].splitlines())
        warn(
            f"{path}: line {line}: the file is not UTF-8, and its text was read as Western "
            f"European: {run[0][:20]!r}. If that is not what you wrote, save it as UTF-8"
        )


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise HidxError(f"{path}: not valid TOML: {error}") from None


def clean(text: str) -> str:
    """Full-width digits, no-break spaces and typographic signs in their plain forms."""
    if text.isascii():
        return text
    # NFKC would turn 10³ into 103.
    text = re.sub("(?<=[0-9])(?=[⁰¹²³⁴-⁹⁻])", "^", text)
    return unicodedata.normalize("NFKC", text).translate(str.maketrans("−–’“”", '--\'""'))


def more_rows_than(limit: int, text: str) -> bool:
    """Whether more lines than this hold a digit. It is quick, as nothing is split."""
    return any(itertools.islice(re.finditer(r"\d.*", text), limit, None))
