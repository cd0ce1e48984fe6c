"""Finding, reading and checking the tables of a target."""
