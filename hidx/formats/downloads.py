"""Public tables: fetched from pinned commits into a cache, and verified."""

import hashlib
import http.client
import os
import tomllib
import urllib.error
import urllib.request
from dataclasses import dataclass
from pathlib import Path

from hidx.errors import HidxError, unknown
from hidx.files import DATA, MAX_BYTES, cache_folder, replacing
from hidx.progress import progress

HOST = "https://raw.githubusercontent.com"
TIMEOUT = 20  # s
LIQUIDS = {"Xe": "wimprates-xe", "Ar": "obscura-ar"}  # the tables that these names stand for


@dataclass(frozen=True)
class Download:
    holds: str
    repository: str
    commit: str
    cite: str
    files: dict[str, str]  # path in the repository: git blob id


DOWNLOADS = {
    name: Download(**entry)
    for name, entry in tomllib.loads((DATA / "downloads.toml").read_text("utf-8")).items()
}


def blob_id(raw: bytes) -> str:
    return hashlib.sha1(b"blob %d\0" % len(raw) + raw, usedforsecurity=False).hexdigest()


def _places(name: str) -> dict[str, Path]:
    if name not in DOWNLOADS:
        raise unknown("download", name, DOWNLOADS)
    cache = cache_folder()
    return {remote: cache / name / Path(remote).name for remote in DOWNLOADS[name].files}


def _missing(name: str) -> dict[str, Path]:
    return {
        remote: path
        for remote, path in _places(name).items()
        if not path.is_file() or blob_id(path.read_bytes()) != DOWNLOADS[name].files[remote]
    }


def is_fetched(name: str) -> bool:
    return not _missing(name)


def fetched(name: str) -> list[Path]:
    """The verified files of a download. Nothing is downloaded unasked."""
    if not is_fetched(name):
        raise HidxError(f"{name} is not in the cache, or is damaged; run `hidx fetch {name}`")
    return list(_places(name).values())


def fetch(name: str) -> list[Path]:
    """Download a public table into the cache, unless it is there, and return its files.

    The cache is $HIDX_CACHE, or the user's cache folder. $HIDX_MIRROR replaces GitHub's address.
    """
    name = LIQUIDS.get(name, name)
    missing, entry = _missing(name), DOWNLOADS[name]
    base = f"{os.environ.get('HIDX_MIRROR', HOST).rstrip('/')}/{entry.repository}/{entry.commit}"
    for remote, path in list(missing.items()):
        try:
            raw = _download(f"{base}/{remote}", path.name)
        except (OSError, ValueError, http.client.HTTPException) as error:
            by_hand = "".join(f"\n  {base}/{r}\n    as {p}" for r, p in missing.items())
            raise HidxError(
                f"cannot download {name} ({_cause(error)}). "
                f"Try again, or get these elsewhere and save them:{by_hand}"
            ) from None
        if blob_id(raw) != entry.files[remote]:
            raise HidxError(f"{base}/{remote}: the download is corrupt, and was not kept")
        with replacing(path) as sibling:
            sibling.write_bytes(raw)
        del missing[remote]
    return fetched(name)


def _cause(error: Exception) -> str:
    # GitHub answers too many requests with either code, and a public file is never forbidden.
    if not isinstance(error, urllib.error.HTTPError) or error.code not in (403, 429):
        return str(getattr(error, "reason", error))
    seconds = error.headers.get("Retry-After", "")
    pause = f"{seconds} s" if seconds.isdecimal() else "some minutes"
    return (
        f"HTTP {error.code}: GitHub limits the rate of downloads from one address, which a whole "
        f"cluster may share; wait {pause}"
    )


def _download(url: str, label: str) -> bytes:
    raw = bytearray()
    with urllib.request.urlopen(url, timeout=TIMEOUT) as reply, progress(label) as report:
        size = int(reply.headers.get("Content-Length") or 0)
        while block := reply.read(2**18):
            raw += block
            if max(size, len(raw)) > MAX_BYTES:
                raise OSError("it is larger than any pinned file")
            report(len(raw) / max(size, len(raw)))
    if len(raw) < size:
        raise OSError(f"it broke off after {len(raw)} of {size} bytes")
    return bytes(raw)
