"""A program at fixed ranks as a smooth one: convex functions of products of the unknowns."""
