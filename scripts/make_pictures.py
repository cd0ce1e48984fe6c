"""Draw the pictures of the manual anew, each from the example that it stands under.

    python scripts/make_pictures.py [PAGE ...]

A picture is a link into docs/pictures, straight after a block of Python. It shows the last figure
that the block draws.
"""

import contextlib
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
from make_site import BLOCK, PICTURE, ROOT

import hidx

DPI = 90


def draw_pictures(page: Path) -> None:
    text = page.read_text("utf-8")
    last_picture = max((found.start() for found in PICTURE.finditer(text)), default=0)
    variables: dict[str, Any] = {}
    for block in BLOCK.finditer(text, 0, last_picture):
        skipped, language, title, code = block.groups()
        if title:
            Path(title).write_text(code, "utf-8")
        elif language == "python" and not skipped:
            exec(compile(code, page.name, "exec"), variables)
            if picture := PICTURE.match(text, block.end()):
                plt.gcf().savefig(page.parent / picture[1], dpi=DPI, bbox_inches="tight")
            plt.close("all")


if __name__ == "__main__":
    matplotlib.use("agg")
    warnings.simplefilter("ignore", hidx.HidxWarning)
    for page in [Path(name).resolve() for name in sys.argv[1:]] or (ROOT / "docs").glob("*.md"):
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            draw_pictures(page)
