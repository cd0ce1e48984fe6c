"""From labelled inputs to arrays: tables to channels, halos, and spectra folded with responses."""
