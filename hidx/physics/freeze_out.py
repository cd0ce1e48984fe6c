"""The thermal target: the σ_e at which a complex scalar freezes out as all the dark matter.

It annihilates through a dark photon of three times its mass. The abundance fixes
y = ε² α_D (m_χ / m_A')⁴, and then σ_e = 16π α y μ_χe² / m_χ⁴ with F_DM = 1.
"""

import numpy as np
from numpy.typing import ArrayLike

from hidx.arrays import Array
from hidx.physics.constants import ALPHA, CM_EV, M_E

SOURCE = (
    "Thermal target of scalar dark matter: P. Crivelli, for the 2026 update of the European "
    "Strategy for Particle Physics, github.com/ESPP2026-PPG/Quasi-elastic-DM"
)

# MeV, and y. Straight lines between these points, in the logarithms, follow that repository's
# data/relic-target-scalar.csv, at 39215e4, to 2.3%.
_MASSES, _Y = np.transpose([
    (0.9991, 1.176e-13), (1.013, 1.283e-13), (1.364, 2.190e-13), (2.033, 4.965e-13),
    (2.509, 6.913e-13), (2.974, 9.434e-13), (4.178, 1.835e-12), (4.298, 2.016e-12),
    (4.679, 2.312e-12), (6.3, 4.275e-12), (6.859, 4.931e-12), (10.95, 1.420e-11),
    (14.12, 2.389e-11), (16.74, 3.608e-11), (25.61, 9.235e-11), (46.42, 3.273e-10),
    (53.11, 4.466e-10), (57.53, 5.592e-10), (63.39, 6.365e-10), (92.92, 1.220e-09),
    (114.9, 1.494e-09), (130.5, 1.606e-09), (154.7, 1.952e-09), (175.8, 2.478e-09),
    (208.3, 3.742e-09), (226.8, 4.231e-09), (246.9, 4.387e-09), (280.5, 4.081e-09),
    (305.4, 3.309e-09), (332.5, 2.843e-09), (346.9, 2.703e-09), (372.4, 2.762e-09),
    (377.7, 3.180e-09), (388.5, 3.866e-09), (405.4, 6.252e-09), (418.2, 7.426e-09),
    (435.2, 8.409e-09), (473.8, 9.788e-09), (530.6, 1.696e-08), (553.6, 1.904e-08),
    (577.7, 2.046e-08), (684.7, 2.331e-08), (777.8, 2.713e-08), (1190, 5.754e-08),
    (1794, 9.896e-08),
])  # fmt: skip


def freeze_out(m_chi: ArrayLike) -> Array:
    """σ_e in cm² for a heavy mediator, at masses in MeV. It is NaN beyond 1 MeV to 1.8 GeV."""
    y = np.exp(np.interp(np.log(m_chi), np.log(_MASSES), np.log(_Y), left=np.nan, right=np.nan))
    mass = 1e6 * np.asarray(m_chi)
    reduced = mass * M_E / (mass + M_E)
    return np.asarray(16 * np.pi * ALPHA * y * reduced**2 / mass**4 * CM_EV**2)


M_CHI, SIGMA_E = _MASSES, freeze_out(_MASSES)
