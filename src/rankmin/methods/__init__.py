"""The heuristics."""
