"""The fewest factors that explain a covariance (Fazel, Hindi and Boyd, 2004, III.A)."""

from rankmin.apps.factor.answer import Factors
from rankmin.apps.factor.driver import factor

__all__ = ["Factors", "factor"]
