"""Running Quantum ESPRESSO. A run that has finished on the same input is not repeated."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from crystals.settings import AllElectron, Crystal

POINTS_TO_X = 40  # steps along Γ-X, which holds silicon's conduction edge
POINTS_TO_L = 10


def pseudopotential_input(atom: str, *, partial_waves: bool) -> str:
    """Input of ld1.x. The radii are PSlibrary's (Dal Corso); Ga and As reuse germanium's."""
    if atom == "Si":
        z, config = 14, "[Ne] 3s2 3p2 3d-2.0 4f-2.0"
        local = "lloc=2, rmatch_augfun=1.8, rcore=1.3"
        projectors = [
            "3S 1 0 2 0.0 2.0 2.1",
            "3S 1 0 0 6.0 1.4 2.1",
            "3P 2 1 2 0.0 2.0 2.1",
            "3P 2 1 0 6.0 1.4 2.1",
            "3D 3 2 -2 -0.3 2.0 2.0",
        ]
    else:
        p = {"Ga": 1, "Ge": 2, "As": 3}[atom]
        z, config = 30 + p, f"[Ar] 3d10 4s2 4p{p}"
        local = "lloc=-1, rcloc=2.2, rmatch_augfun=1.3, rcore=0.9"
        projectors = [
            "4S 1 0 2 0.0 1.8 2.1",
            "4S 1 0 0 3.1 1.4 2.1",
            f"4P 2 1 {p} 0.0 2.1 2.2",
            "4P 2 1 0 6.3 1.4 2.2",
            "3D 3 2 10 0.0 1.5 1.8",
            "3D 3 2 0 -0.4 1.5 1.8",
        ]
    save = "lsave_wfc=.true., " if partial_waves else ""
    return (
        f"&input title='{atom}', zed={z}, rel=1, config='{config}', iswitch=3, dft='PBE' /\n"
        f"&inputp pseudotype=3, file_pseudopw='{atom}.UPF', which_augfun='PSQ', {local},\n"
        f" {save}nlcc=.true., new_core_ps=.true., tm=.true. /\n"
        f"{len(projectors)}\n" + "".join(f"{line} 0.0\n" for line in projectors)
    )


def pseudopotential_inputs(crystal: Crystal) -> dict[str, str]:
    wanted = isinstance(crystal, AllElectron)
    return {atom: pseudopotential_input(atom, partial_waves=wanted) for atom in crystal.species}


def pw_input(crystal: Crystal, calculation: str, k_points: str, system: str = "") -> str:
    species = "".join(f"{atom} 1.0 {atom}.UPF\n" for atom in crystal.species)
    return (
        f"&control calculation='{calculation}', prefix='pw', outdir='.', pseudo_dir='..' /\n"
        f"&system ibrav=2, celldm(1)={crystal.lattice_bohr}, nat=2,\n"
        f" ntyp={len(crystal.species)}, ecutwfc={crystal.cutoff_ry},\n"
        f" ecutrho={6 * crystal.cutoff_ry}, {system} /\n"
        "&electrons conv_thr=1e-9, diago_full_acc=.true. /\n"
        f"ATOMIC_SPECIES\n{species}"
        f"ATOMIC_POSITIONS alat\n{crystal.atoms[0]} 0 0 0\n{crystal.atoms[1]} 0.25 0.25 0.25\n"
        f"K_POINTS {k_points}\n"
    )


def k_grid(size: int, *, shift: int) -> str:
    return f"automatic\n{size} {size} {size} {shift} {shift} {shift}"


def run(program: str, text: str, folder: Path, name: str) -> None:
    done = folder / f"{name}.done"
    if done.exists() and done.read_text() == text:
        return
    if not shutil.which(program):
        raise SystemExit(f"{program} is not on the PATH; install Quantum ESPRESSO")
    print(f"{folder}: {program} ({name})", flush=True)
    folder.mkdir(parents=True, exist_ok=True)
    done.unlink(missing_ok=True)
    output = folder / f"{name}.out"
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    with output.open("w") as log:
        ended = subprocess.run(
            [program], input=text, text=True, stdout=log, cwd=folder, env=environment
        )
    if ended.returncode:
        raise SystemExit(f"{program} failed; see {output}")
    done.write_text(text)


def ground_state(crystal: Crystal, folder: Path) -> None:
    """Leave the pseudopotentials in the folder, and the density in its sub-folder `scf`."""
    for atom, text in pseudopotential_inputs(crystal).items():
        run("ld1.x", text, folder, atom)
    run("pw.x", pw_input(crystal, "scf", k_grid(4, shift=1)), folder / "scf", "scf")


def _in_ground_state(text: str, folder: Path) -> Path:
    """Run pw.x in a sub-folder on the ground state's density, and return where its results are."""
    save = folder / "pw.save"
    if not (folder / "nscf.done").exists():
        without_states = shutil.ignore_patterns("wfc*")
        shutil.copytree(
            folder.parent / "scf/pw.save", save, ignore=without_states, dirs_exist_ok=True
        )
    run("pw.x", text, folder, "nscf")
    return save


def conduction_states(crystal: Crystal, folder: Path) -> Path:
    """All bands, on the irreducible points of a grid that holds Γ."""
    grid = k_grid(crystal.conduction_k, shift=0)
    text = pw_input(crystal, "nscf", grid, f"nbnd={crystal.bands}")
    return _in_ground_state(text, folder / f"conduction-{crystal.conduction_k}")


def valence_states(crystal: Crystal, folder: Path) -> Path:
    """The occupied bands, on all points of a shifted grid."""
    grid = k_grid(crystal.valence_k, shift=1)
    text = pw_input(crystal, "nscf", grid, "nosym=.true., noinv=.true.")
    return _in_ground_state(text, folder / f"valence-{crystal.valence_k}")


def edge_states(crystal: Crystal, folder: Path) -> Path:
    """The bands around the gap along L-Γ-X, where these crystals have their edges."""
    corners = f"0.5 0.5 0.5 {POINTS_TO_L}\n0 0 0 {POINTS_TO_X}\n1 0 0 1"
    text = pw_input(
        crystal, "bands", f"tpiba_b\n3\n{corners}", f"nbnd={crystal.occupied_bands + 4}"
    )
    return _in_ground_state(text, folder / "edges")


def version(folder: Path) -> str:
    return re.findall(r"PWSCF v\.(\S+)", (folder / "scf/scf.out").read_text())[0]
