"""The least-order model of a frequency response."""

from rankmin.apps.fit.answer import Fit
from rankmin.apps.fit.driver import fit
from rankmin.apps.fit.response import Response

__all__ = ["Fit", "Response", "fit"]
