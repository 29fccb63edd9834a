"""The data of a problem: cones, rank blocks and a cost, and the check of a point."""

from rankmin.core.program.program import Limit, Point, Program

__all__ = ["Limit", "Point", "Program"]
