"""Physical constants, and the targets that hidx knows by name."""

from dataclasses import dataclass, field

from scipy import constants

ALPHA = constants.fine_structure
M_E = constants.value("electron mass energy equivalent in MeV") * 1e6  # eV
Q_0 = ALPHA * M_E  # eV: the momentum at which σ_e is defined, and 1/bohr
C = constants.c / 1e3  # km/s
YEAR = constants.Julian_year  # s
KG_PER_EV = constants.value("electron volt-kilogram relationship")
KG_PER_U = constants.atomic_mass
CM_EV = constants.hbar * constants.c / constants.e * 100  # ħc: cm in 1/eV


@dataclass(frozen=True)
class Target:
    """What a name brings to a table. A crystal has a band gap; a liquid has shells."""

    cell_mass: float | None = None  # u: the primitive cell, or the atom
    density: float | None = None  # g/cm³
    band_gap: float | None = None  # eV
    pair_energy: float | None = None  # eV
    screening: tuple[float, float, float] | None = None  # ε_0, q_TF and ω_p in eV
    phonon: float | None = None  # eV: the optical phonon of the cascade
    fano_factor: float = 0.13  # germanium's, and near that of most semiconductors
    binding: dict[str, float] = field(default_factory=dict)  # eV
    secondaries: dict[str, int] = field(default_factory=dict)  # quanta from filling the hole


# Gaps and pair energies of Si and Ge are those of arXiv:2311.04957, and the shells of Xe those
# of arXiv:1703.00910. SiC and diamond bring no yield: users state the one that they mean.
# GaAs has germanium's density of valence electrons, and so its q_TF and ω_p.
TARGETS = {
    "Si": Target(2 * 28.0855, 2.33, 1.2, 3.8, (11.3, 4130, 16.6), fano_factor=0.155),
    "Ge": Target(2 * 72.630, 5.323, 0.67, 3.0, (14.0, 3990, 15.2), phonon=0.037),
    "GaAs": Target(69.723 + 74.9216, 5.32, 1.42, 4.7, (10.9, 3990, 15.2), phonon=0.036),
    "SiC": Target(28.0855 + 12.011, 3.21),
    "diamond": Target(2 * 12.011, 3.51),
    "Xe": Target(
        131.293,
        pair_energy=13.8,
        binding={"5p": 12.44, "5s": 25.70, "4d": 75.59, "4p": 163.5, "4s": 213.8},
        secondaries={"5p": 0, "5s": 0, "4d": 4, "4p": 6, "4s": 3},
    ),
    "Ar": Target(
        39.948,
        pair_energy=19.6,
        binding={"3p": 16.08, "3s": 34.76},
        secondaries={"3p": 0, "3s": 0},
    ),
}
MASS_NUMBERS = {
    "C": 12.011,
    "Si": 28.0855,
    "Ar": 39.948,
    "Ga": 69.723,
    "Ge": 72.630,
    "As": 74.9216,
    "Xe": 131.293,
}
NUCLEI: dict[str, tuple[str, ...]] = {name: (name,) for name in ("Si", "Ge", "Xe", "Ar")} | {
    "GaAs": ("Ga", "As"),
    "SiC": ("Si", "C"),
    "diamond": ("C",),
}
ELECTRON_FRACTION = 0.833  # of the quanta in a noble liquid
