"""The matrix of least rank that has some given entries."""

from rankmin.apps.complete.answer import Completion
from rankmin.apps.complete.driver import complete

__all__ = ["Completion", "complete"]
