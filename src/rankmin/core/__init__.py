"""Cone programs with rank blocks, and their numerics, in NumPy and SciPy alone."""
