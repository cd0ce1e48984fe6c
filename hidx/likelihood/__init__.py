"""The model: its bins, nuisances and sets of halos, on plain arrays."""
