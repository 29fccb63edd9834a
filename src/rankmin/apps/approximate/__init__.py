"""The nearest matrix of low rank that keeps a structure (Fazel, Hindi and Boyd, 2004, III.C)."""

from rankmin.apps.approximate.answer import Approximation
from rankmin.apps.approximate.driver import approximate

__all__ = ["Approximation", "approximate"]
