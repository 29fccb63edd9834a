"""The system of least order that reproduces an input-output record."""

from rankmin.apps.identify.answer import Identification
from rankmin.apps.identify.driver import identify

__all__ = ["Identification", "identify"]
