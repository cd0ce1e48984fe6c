"""Convex fits of μ = A x + B with x ≥ 0, and ranges of linear functions of x, on plain arrays."""
