"""The heuristics of the papers, each a sequence of convex problems, on one shared loop."""
