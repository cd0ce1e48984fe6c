"""Finding, reading and checking the counts of experiments."""
