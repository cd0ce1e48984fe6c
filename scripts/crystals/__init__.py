"""The steps of make_tables.py. Lengths are in bohr, momenta in 1/bohr = α m_e, energies in eV."""
