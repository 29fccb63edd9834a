"""The point of least rank of a semidefinite program in SDPA form."""

from rankmin.apps.solve.driver import SdpPoint, solve
from rankmin.apps.solve.program import Sdp

__all__ = ["Sdp", "SdpPoint", "solve"]
