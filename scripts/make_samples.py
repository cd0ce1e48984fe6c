"""Make the sample products of the present format, from the recipe in their folder.

    python scripts/make_samples.py

Run it until the format is released, and never after: the tests must show that a release's own files
still open. Only the steps that are named after a kind of product are kept.
"""

import shutil
import tempfile
from pathlib import Path

import hidx
from hidx.products.specs import FORMAT, PRODUCTS

STORE = Path(__file__).parent.parent / f"stores/format-{FORMAT}"


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        hidx.run(STORE / "recipe.toml", out=scratch)
        for kind in PRODUCTS:
            shutil.copyfile(Path(scratch, f"{kind}.nc"), STORE / f"{kind}.nc")


if __name__ == "__main__":
    main()
