"""What the long studies share: tables in Markdown, and cases that are kept once they are done."""

import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import hidx

warnings.simplefilter("ignore", hidx.HidxWarning)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    print("|" + "---|" * len(cells))


def kept(folder: Path, name: str, work: Callable[[], Any]) -> Any:
    """The result of one case. A study that was stopped goes on from the cases in its folder."""
    path = folder / f"{name}.json"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f"{path.name}.part")
        partial.write_text(json.dumps(work()))
        partial.replace(path)
    return json.loads(path.read_text())
