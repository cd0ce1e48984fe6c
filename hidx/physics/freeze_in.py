"""The freeze-in benchmark: the σ_e at which a light dark photon makes all the dark matter."""

import numpy as np
from numpy.typing import ArrayLike

from hidx.arrays import Array

SOURCE = "Freeze-in: Bhattiprolu, McGehee and Pierce, arXiv:2312.14152"

# MeV and cm². Straight lines between these points, in the logarithms, follow the authors' table to
# 1.1%. It is Data/FreezeIn.txt of prudhvibhattiprolu/FreezeIn, at a1e8f59.
M_CHI, SIGMA_E = np.transpose([
    (0.1, 6.428e-38), (0.14729, 8.159e-38), (0.20908, 9.694e-38), (0.2757, 1.075e-37),
    (0.4453, 1.226e-37), (0.50665, 1.290e-37), (0.84904, 2.035e-37), (1.1832, 2.609e-37),
    (1.7428, 3.259e-37), (2.7129, 3.921e-37), (3.9958, 4.414e-37), (6.22, 4.896e-37),
    (29.818, 6.457e-37), (51.846, 6.820e-37), (98.854, 6.663e-37), (110.42, 6.738e-37),
    (130.35, 7.114e-37), (159.66, 7.783e-37), (359.38, 1.205e-36), (440.19, 1.292e-36),
    (539.18, 1.330e-36), (697.98, 1.300e-36), (937.5, 1.187e-36), (1854.7, 8.618e-37),
    (2834.3, 6.833e-37), (4252.3, 5.235e-37), (6619.4, 3.763e-37), (25433, 1.215e-37),
    (31153, 1.073e-37), (35445, 1.047e-37), (38158, 1.086e-37), (40328, 1.176e-37),
    (41843, 1.309e-37), (42622, 1.424e-37), (43415, 1.607e-37), (44223, 1.941e-37),
    (45046, 2.736e-37), (45884, 5.000e-37), (46738, 7.689e-37), (47608, 9.621e-37),
    (48494, 1.105e-36), (49396, 1.216e-36), (51252, 1.379e-36), (54167, 1.540e-36),
    (58313, 1.676e-36), (63945, 1.780e-36), (81266, 1.908e-36), (1.1536e+05, 1.962e-36),
    (1e+07, 1.955e-36),
])  # fmt: skip


def freeze_in(m_chi: ArrayLike) -> Array:
    """σ_e in cm² for a light mediator, at masses in MeV. It is NaN beyond 0.1 MeV to 10 TeV."""
    logs = np.interp(np.log(m_chi), np.log(M_CHI), np.log(SIGMA_E), left=np.nan, right=np.nan)
    return np.asarray(np.exp(logs))
