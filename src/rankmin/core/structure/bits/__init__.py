"""Unknowns that take two values: which they are, and what is left once they are chosen."""
