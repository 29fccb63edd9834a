"""Discrete systems of least order from bounds on their responses."""

from rankmin.apps.realize.answer import Realization
from rankmin.apps.realize.driver import realize

__all__ = ["Realization", "realize"]
