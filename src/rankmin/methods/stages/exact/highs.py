"""Minimize `cost @ x` over a polyhedron whose first unknowns are 0 or 1, with HiGHS (Huangfu and
Hall, 2018).

It must see more points than there are, which only lowers its bound. So its tolerance is wider than
ours, the rows of 0/1 unknowns are wider still, and it gets no coefficient near that tolerance. Its
presolve is off, since that loses points of rows whose coefficients span many decades. Its points
prove nothing until the search has verified them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from threading import Event, Thread
from typing import Any

import numpy as np

from rankmin.core.arrays import Array, Sparse, entry_rows, inverse_or_one, peak, row_lengths, scaled
from rankmin.core.program.relaxation import ConvexSet
from rankmin.methods.loops.tree import conclude
from rankmin.methods.search import Search

STAGE = "integer program"
_COEFFICIENTS_PER_WORK, _MOST_COEFFICIENTS = 35_000, 2_000_000
_TOLERANCE, _WIDENING, _FAINT = 1e-8, 1e-7, 1e-6  # of a row's largest coefficient
# HiGHS prunes within its tolerance and ignores reduced costs below 1e-7, whatever the cost's size.
_COST_PEAK, _PRUNING_MARGIN, _MARGIN_PER_UNKNOWN = 1e5, 1e-5, 2e-7
_SHARE_IN_DOUBT = 2e-7  # among nearly equal choices, its cuts lose some that gain about 1e-8


def affordable(coefficients: int, work: float) -> bool:
    """Whether the first relaxation fits the work, since HiGHS cannot be stopped within it."""
    return coefficients <= min(_COEFFICIENTS_PER_WORK * work, _MOST_COEFFICIENTS)


@dataclass(frozen=True)
class IntegerProgram:
    """The first `binaries` unknowns of the polyhedron are 0 or 1.

    `stands_alone` says that no other stage seeks points. HiGHS then uses all its heuristics, and
    gets the inequalities on one unknown as bounds.
    """

    polyhedron: ConvexSet
    cost: Array
    offset: float
    binaries: int
    stands_alone: bool = False

    def solve(
        self, search: Search, work: float, take: Callable[[Array], bool], proves: bool = True
    ) -> Array | None:
        """Hand its best point to `take`, and record its bound if that `proves` anything.

        Both happen at the time limit and on Ctrl-C too. Gives the minimum, if `take` refused it.
        """
        search.clock.check()
        unit = (peak(self.cost) or _COST_PEAK) / _COST_PEAK
        highs = self._loaded(unit, np.zeros(self.binaries), np.ones(self.binaries), whole=True)
        highs.setOptionValue("time_limit", search.clock.left)
        highs.setOptionValue("mip_rel_gap", 0.9 * (search.settings.gap or 0.0))
        # The gap is a share of the whole cost.
        shift = self.offset / unit if search.settings.gap else 0.0
        highs.changeObjectiveOffset(shift)
        if not (search.settings.wants_proof or self.stands_alone):
            # These solve smaller programs, whose work is not counted.
            for heuristic in ("rins", "rens", "root_reduced_cost"):
                highs.setOptionValue(f"mip_heuristic_run_{heuristic}", False)
        # HiGHS asks whether to stop at fixed places in its work, so their count is no timing.
        checks = work / (3e-3 + 1e-6 * self.polyhedron.A.nnz)
        # Its first nodes are the dearest, since they try out the branches.
        highs.setOptionValue("mip_max_nodes", int(min(1 + checks * min(1 + work, 10), 2**31 - 1)))
        interrupted = _run(highs, checks)
        status, info, solution = highs.getModelStatus().name, highs.getInfo(), highs.getSolution()
        x = np.array(solution.col_value) if solution.value_valid else None
        if x is not None:
            x[: self.binaries] = np.round(x[: self.binaries])
            x = None if take(x) else x
        proves &= bool((np.abs(self._widened[0].data) > 10 * _TOLERANCE).all())
        if proves and status == "kInfeasible" and search.incumbent == np.inf:
            conclude(search, np.inf, "the integer program")
        elif proves and status in ("kOptimal", "kTimeLimit", "kSolutionLimit", "kInterrupt"):
            margin = _PRUNING_MARGIN + _MARGIN_PER_UNKNOWN * len(self.cost) + 1e-14 * abs(shift)
            margin += _SHARE_IN_DOUBT * abs(info.mip_dual_bound - shift)
            bound = (info.mip_dual_bound - shift - margin) * unit if self.cost.any() else 0.0
            if np.isfinite(info.mip_dual_bound):
                conclude(search, self._rounded_up(bound) + self.offset, "the integer program")
        if interrupted:
            raise KeyboardInterrupt
        search.clock.check()
        return x if status == "kOptimal" else None

    def completed(self, bits: Array) -> Array | None:
        """The best vertex with these 0/1 values, to our own tolerance."""
        highs = self._loaded(peak(self.cost) or 1.0, bits, bits, whole=False)
        highs.setOptionValue("primal_feasibility_tolerance", 1e-10)
        if _run(highs, np.inf):
            raise KeyboardInterrupt
        solved = highs.getModelStatus().name == "kOptimal"
        return np.array(highs.getSolution().col_value) if solved else None

    def _rounded_up(self, bound: float) -> float:
        """The next multiple of the least price, where every cost is such a multiple."""
        prices = np.abs(self.cost[self.cost != 0])
        if self.cost[self.binaries :].any() or not len(prices) or (prices % prices.min()).any():
            return bound
        return float(np.ceil(bound / prices.min()) * prices.min())

    @cached_property
    def _rows(self) -> tuple[Sparse, Array, Array]:
        """`least <= A @ x <= most`, with 1 as each row's largest coefficient."""
        A, peaks = self.polyhedron.A.copy(), np.zeros(len(self.polyhedron.b))
        A.sum_duplicates()
        A.eliminate_zeros()
        np.maximum.at(peaks, entry_rows(A), np.abs(A.data))
        units = inverse_or_one(peaks)
        most = self.polyhedron.b * units
        least = np.where(np.arange(len(most)) < self.polyhedron.cones.zero, most, -np.inf)
        return scaled(A, units), least, most

    @cached_property
    def _widened(self) -> tuple[Sparse, Array, Array]:
        """Those rows, with the most that faint coefficients of 0/1 unknowns can add as room."""
        A, least, most = self._rows
        A, row, binary = A.copy(), entry_rows(A), A.indices < self.binaries
        faint = np.where(binary & (np.abs(A.data) < _FAINT), A.data, 0)
        room = np.where(np.bincount(row[~binary], minlength=len(most)) == 0, _WIDENING, 0)
        least = least - room - np.bincount(row, np.maximum(faint, 0), len(most))
        most = most + room - np.bincount(row, np.minimum(faint, 0), len(most))
        A.data -= faint
        A.eliminate_zeros()
        return A, least, most

    def _loaded(self, unit: float, low: Array, high: Array, whole: bool) -> Any:
        import highspy

        (A, least, most), count = self._widened if whole else self._rows, self.binaries
        size, free = len(self.cost), np.full(len(self.cost) - count, np.inf)
        highs: Any = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("small_matrix_value", 1e-12)
        highs.setOptionValue("mip_abs_gap", 0.0)
        low, high = np.r_[low, -free], np.r_[high, free]
        if self.stands_alone:
            single = np.flatnonzero((row_lengths(A) == 1) & (least == -np.inf))
            single = single[A.indices[A.indptr[single]] >= count]
            columns, slopes = A.indices[A.indptr[single]], A.data[A.indptr[single]]
            ends = most[single] / slopes
            np.minimum.at(high, columns[slopes > 0], ends[slopes > 0])
            np.maximum.at(low, columns[slopes < 0], ends[slopes < 0])
            kept = np.delete(np.arange(len(most)), single)
            A, least, most = A[kept], least[kept], most[kept]
        highs.addVars(size, low, high)
        highs.changeColsCost(size, np.arange(size), self.cost / unit)
        highs.addRows(len(most), least, most, A.nnz, A.indptr[:-1], A.indices, A.data)
        if whole:
            highs.setOptionValue("presolve", "off")
            highs.setOptionValue("mip_feasibility_tolerance", _TOLERANCE)
            highs.changeColsIntegrality(count, np.arange(count), np.ones(count, np.uint8))
        return highs


def _run(highs: Any, most_checks: float) -> bool:
    """Solve in a thread, so that this one hears Ctrl-C. Says whether it did."""
    stop, done = Event(), Event()

    def check(event: Any) -> None:
        nonlocal most_checks
        most_checks -= 1
        if stop.is_set() or most_checks < 0:
            event.interrupt()

    def solve() -> None:
        try:
            highs.run()
            highs.resetGlobalScheduler(False)
        finally:
            done.set()

    highs.cbMipInterrupt.subscribe(check)
    Thread(target=solve, daemon=True).start()
    try:
        while not done.wait(0.1):
            pass
    except KeyboardInterrupt:
        stop.set()
        done.wait()
    return stop.is_set()
