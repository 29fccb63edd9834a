"""The stages that `plan.py` lists: one file for each heuristic, bound or exact method."""
