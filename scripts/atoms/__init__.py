"""Ionisation form factors of closed-shell atoms, by Dirac-Hartree-Fock. All in atomic units."""
