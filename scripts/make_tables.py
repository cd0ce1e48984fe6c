"""Compute the built-in crystal form factors with Quantum ESPRESSO.

    python scripts/make_tables.py WORK_DIR [Si Ge GaAs]

Needs ld1.x and pw.x on the PATH. The method is that of Essig et al., arXiv:1509.01598.
Finished steps are kept in WORK_DIR, so an interrupted run resumes.
"""

import argparse
import os
import re
import subprocess
from dataclasses import asdict, dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from scipy import constants, fft, sparse
from scipy.io import FortranFile

import hidx
from hidx.arrays import Array
from hidx.files import DATA
from hidx.formats.grids import Grid
from hidx.model.form_factors import crystal_table
from hidx.physics.constants import Q_0
from hidx.products.lineage import stamp

HARTREE = constants.value("Hartree energy in eV")
ENERGY_EDGES = 0.1 * np.arange(501)  # eV
Q_EDGES = 0.02 * np.arange(901)  # α m_e, which is 1/bohr


@dataclass(frozen=True)
class Crystal:
    """Settings for one diamond or zinc-blende crystal."""

    atoms: tuple[str, str]
    lattice_bohr: float
    occupied_bands: int
    bands: int
    cutoff_ry: int
    fft_grid: int
    conduction_k: int
    valence_k: int
    band_gap_ev: float


CRYSTALS = {
    "Si": Crystal(("Si", "Si"), 10.3305, 4, 56, 35, 30, 8, 5, 1.2),
    "Ge": Crystal(("Ge", "Ge"), 10.8171, 14, 70, 45, 36, 6, 4, 0.67),
    "GaAs": Crystal(("Ga", "As"), 10.683, 14, 70, 45, 36, 6, 4, 1.42),
}


def pseudopotential_input(atom: str) -> str:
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
    return (
        f"&input title='{atom}', zed={z}, rel=1, config='{config}', iswitch=3, dft='PBE' /\n"
        f"&inputp pseudotype=3, file_pseudopw='{atom}.UPF', which_augfun='PSQ', {local},\n"
        " nlcc=.true., new_core_ps=.true., tm=.true. /\n"
        f"{len(projectors)}\n" + "".join(f"{line} 0.0\n" for line in projectors)
    )


def pw_input(crystal: Crystal, calculation: str, k: int, shift: int, system: str) -> str:
    """Input of pw.x on a k³ grid."""
    species = "".join(f"{atom} 1.0 {atom}.UPF\n" for atom in dict.fromkeys(crystal.atoms))
    return (
        f"&control calculation='{calculation}', prefix='pw', outdir='.', pseudo_dir='..' /\n"
        f"&system ibrav=2, celldm(1)={crystal.lattice_bohr}, nat=2,\n"
        f" ntyp={len(set(crystal.atoms))}, ecutwfc={crystal.cutoff_ry},\n"
        f" ecutrho={6 * crystal.cutoff_ry}, {system} /\n"
        "&electrons conv_thr=1e-9, diago_full_acc=.true. /\n"
        f"ATOMIC_SPECIES\n{species}"
        f"ATOMIC_POSITIONS alat\n{crystal.atoms[0]} 0 0 0\n{crystal.atoms[1]} 0.25 0.25 0.25\n"
        f"K_POINTS automatic\n{k} {k} {k} {shift} {shift} {shift}\n"
    )


def espresso(program: str, text: str, folder: Path, name: str) -> None:
    """Run one program, unless it has already finished on the same input."""
    done = folder / f"{name}.done"
    if done.exists() and done.read_text() == text:
        return
    print(f"{folder}: {program} ({name})", flush=True)
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / f"{name}.out").open("w") as log:
        environment = os.environ | {"OMP_NUM_THREADS": "1"}
        subprocess.run(
            [program], input=text, text=True, stdout=log, cwd=folder, env=environment, check=True
        )
    done.write_text(text)


def run_bands(crystal: Crystal, folder: Path) -> None:
    """Leave wavefunctions in the sub-folders `conduction` and `valence`."""
    for atom in set(crystal.atoms):
        espresso("ld1.x", pseudopotential_input(atom), folder, atom)
    runs = {
        "conduction": (crystal.conduction_k, 0, f"nbnd={crystal.bands}"),
        "valence": (crystal.valence_k, 1, "nosym=.true., noinv=.true."),
    }
    for name, grid in runs.items():
        espresso("pw.x", pw_input(crystal, "scf", 4, 1, ""), folder / name, "scf")
        espresso("pw.x", pw_input(crystal, "nscf", *grid), folder / name, "nscf")


def read_levels(save: Path) -> tuple[Array, Array]:
    """Weights (k), which sum to 1, and energies (k, band) in eV."""
    points = list(ElementTree.parse(save / "data-file-schema.xml").iter("ks_energies"))
    weights = np.array([float(k.attrib["weight"]) for p in points for k in p.iter("k_point")])
    levels = np.array([p.findtext("eigenvalues", "").split() for p in points], float)
    return weights / weights.sum(), levels * HARTREE


def read_states(path: Path, n: int) -> tuple[Array, Array, Array]:
    """k and the reciprocal vectors in 1/bohr, and u(band, r) on an n³ grid."""
    with FortranFile(path) as file:
        k = file.read_record("i4", "3f8", "i4", "i4", "f8")[1].ravel()
        bands = file.read_ints("i4")[3]
        reciprocal = file.read_reals("f8").reshape(3, 3)
        miller = file.read_ints("i4").reshape(-1, 3)
        u = np.zeros((bands, n, n, n), np.complex64)
        for band in range(bands):
            u[(band, *miller.T)] = file.read_record("c16")
    return k, reciprocal, fft.ifftn(u, axes=(1, 2, 3), norm="forward")


def form_factor(crystal: Crystal, folder: Path) -> Array:
    """|f_crystal|² in the cells (energy, q)."""
    n, occupied = crystal.fft_grid, crystal.occupied_bands
    conduction, valence = folder / "conduction/pw.save", folder / "valence/pw.save"
    w_c, e_c = read_levels(conduction)
    w_v, e_v = read_levels(valence)
    # The conduction grid holds Γ, so the band edges are read from it.
    scissor = crystal.band_gap_ev - (e_c[:, occupied].min() - e_c[:, occupied - 1].max())
    index = fft.fftfreq(n, 1 / n)
    miller = np.stack(np.meshgrid(index, index, index, indexing="ij"), -1).reshape(-1, 3)
    filled = [read_states(valence / f"wfc{i + 1}.dat", n) for i in range(len(w_v))]
    total = np.zeros((len(ENERGY_EDGES) - 1, len(Q_EDGES) - 1))
    for i in range(len(w_c)):
        print(f"{folder}: overlaps {i + 1}/{len(w_c)}", flush=True)
        k_c, reciprocal, u_c = read_states(conduction / f"wfc{i + 1}.dat", n)
        empty = u_c[occupied:].conj()
        for j, (k_v, _, u_v) in enumerate(filled):
            # The forward transform carries exp(-iG·r), so its G is minus the formula's.
            q = np.linalg.norm(k_c - k_v - miller @ reciprocal, axis=1)
            inside = np.flatnonzero(q < Q_EDGES[-1])
            cells = np.digitize(q[inside], Q_EDGES) - 1
            binning = sparse.csr_array(
                (np.ones(len(inside), np.float32), (cells, inside)), (total.shape[1], n**3)
            )
            for v in range(occupied):
                energy = e_c[i, occupied:] + scissor - e_v[j, v]
                keep = energy < ENERGY_EDGES[-1]
                overlap = fft.fftn(
                    empty[keep] * u_v[v], axes=(1, 2, 3), norm="forward", overwrite_x=True
                ).reshape(-1, n**3)
                binned = binning @ (overlap.real**2 + overlap.imag**2).T
                rows = np.digitize(energy[keep], ENERGY_EDGES) - 1
                np.add.at(total, rows, w_c[i] * w_v[j] * binned.T)
    # In atomic units 2π² / (α m_e² V_cell) is 2π² Hartree / V_cell[bohr³].
    prefactor = 2 * np.pi**2 * HARTREE / (crystal.lattice_bohr**3 / 4)
    q_centres = (Q_EDGES[1:] + Q_EDGES[:-1]) / 2
    return prefactor * q_centres / np.diff(Q_EDGES) / np.diff(ENERGY_EDGES)[:, None] * total


def write_table(name: str, values: Array, folder: Path) -> None:
    """Put the table, with its settings, among the package's data."""
    crystal = CRYSTALS[name]
    version = re.findall(r"PWSCF v\.(\S+)", (folder / "valence/scf.out").read_text())[0]
    settings = asdict(crystal) | {
        "quantum_espresso": version,
        "pseudopotentials": [pseudopotential_input(a) for a in dict.fromkeys(crystal.atoms)],
    }
    grid = Grid("cells", ENERGY_EDGES, Q_EDGES * Q_0, values.astype(np.float32), "hidx")
    table = crystal_table(grid, name, None, None, None).assign_attrs(name=name)
    table.attrs["source"] = f"hidx's own {name} table, from Quantum ESPRESSO {version}"
    lineage = {"stage": "make_tables", "version": 1, "settings": settings, "inputs": {}}
    references = [
        "Form factor method: Essig et al., arXiv:1509.01598",
        "Quantum ESPRESSO: Giannozzi et al., arXiv:0906.2569",
    ]
    hidx.save(stamp(table, "material", lineage, references), DATA / "materials" / f"{name}.nc")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("names", nargs="*", default=list(CRYSTALS))
    arguments = parser.parse_args()
    for name in arguments.names:
        folder = arguments.work / name
        run_bands(CRYSTALS[name], folder)
        kept = folder / "form_factor.npy"
        if not kept.exists() or kept.stat().st_mtime < max(
            done.stat().st_mtime for done in folder.rglob("*.done")
        ):
            np.save(kept, form_factor(CRYSTALS[name], folder))
        write_table(name, np.load(kept), folder)


if __name__ == "__main__":
    main()
