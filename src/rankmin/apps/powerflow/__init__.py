"""AC optimal power flow as a rank-one problem (Lavaei and Low, 2012)."""

from rankmin.apps.powerflow.answer import Dispatch
from rankmin.apps.powerflow.driver import powerflow

__all__ = ["Dispatch", "powerflow"]
