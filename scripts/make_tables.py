"""Compute the built-in crystal form factors with Quantum ESPRESSO.

    python scripts/make_tables.py WORK_DIR [Si Ge GaAs Si-ae Ge-ae GaAs-ae]

Needs ld1.x and pw.x on the PATH. Finished steps are kept in WORK_DIR, so a stopped run resumes.
docs/materials.md gives the method.
"""

import argparse
from dataclasses import replace
from pathlib import Path

from crystals.settings import CRYSTALS
from crystals.table import make_table

import hidx
from hidx.files import DATA


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("work", type=Path)
    parser.add_argument("names", nargs="*", default=list(CRYSTALS))
    parser.add_argument(
        "--k", nargs=2, type=int, metavar=("CONDUCTION", "VALENCE"), help="other k-grids"
    )
    parser.add_argument("--out", type=Path, help="a folder, in place of the package's data")
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(CRYSTALS):
        parser.error(f"no crystal {name}; there are {', '.join(CRYSTALS)}")
    if arguments.k and not arguments.out:
        parser.error("--k needs --out, so that the built-in tables keep their grids")
    for name in arguments.names:
        crystal = CRYSTALS[name]
        if arguments.k:
            conduction_k, valence_k = arguments.k
            crystal = replace(crystal, conduction_k=conduction_k, valence_k=valence_k)
        table = make_table(name, crystal, arguments.work / name)
        hidx.save(table, (arguments.out or DATA / "materials") / f"{name}.nc")


if __name__ == "__main__":
    main()
