"""What `controller` returns."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from rankmin.apps.common.orders import Candidate
from rankmin.apps.common.system_answer import SystemAnswer
from rankmin.apps.controller.obstacles import FixedMode
from rankmin.apps.controller.problem import Design, Specification
from rankmin.apps.controller.scalings import scaled, scaling_rows
from rankmin.apps.controller.structures import gain_rows, pid_gains
from rankmin.core.clock import Clock, OutOfTime
from rankmin.core.proofs.claims import Proof, Witness
from rankmin.lti.feedback import closed_loop, decay_rate
from rankmin.lti.formulas import formula_rows
from rankmin.lti.margins import loop_margins
from rankmin.lti.plant import Plant
from rankmin.lti.systems import System
from rankmin.methods.journal import Journal

_POOR_DISK, _POOR_SENSITIVITY = 0.25, 4.0
_SLUGGISH = 1e-3  # of the plants' median speed
_MOST_MARGIN_WORK = 1e7  # signals times states cubed


@dataclass(frozen=True)
class SweepRow:
    """The best value that was reached at one order; None without a controller."""

    order: int
    value: float | None
    status: str


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Controller(SystemAnswer):
    """A controller `u = K y`, in positive feedback, with `K = C (sI - A)^-1 B + D`.

    Attributes:
        order: The number of its states.
        A: Its state matrix; 0 x 0 for a static gain.
        B: Its input matrix.
        C: Its output matrix.
        D: Its feedthrough matrix.
        dt: The plants' sample time, or None in continuous time.
        decay: The decay rate of the slowest closed-loop mode. Without an answer, that of the
            closest controller.
        hinf: Likewise the largest closed-loop H-infinity norm, if it was bounded.
        fixed_modes: The modes that rule the specification out.
        plants: The plants, as they were understood.
        required_decay: The decay rate that was asked for.
        required_hinf: The bound that was put on the norm.
        minimized: `hinf`, `h2` or `decay`, if one of them was made as good as could be.
        h2: The largest closed-loop H2 norm, if it was minimized.
        value_bound: No controller of any order does better in what was minimized.
        disk_margin: The least disk margin of any one control or measurement, over the plants.
        peak_sensitivity: Likewise the largest peak of the sensitivity. Both are None for a loop
            of hundreds of states.
        sweep: With `sweep`, each `order` with its best `value` and its `status`.
        structure: `pi`, `pid` or `diagonal`, if one was asked for.
        gains: `kp`, `ki` and, for a PID, `kd` and `tf`, in `K = kp + ki / s + kd s / (tf s + 1)`.
            They are those of `u = K y`; negate the first three for a block that acts on `r - y`.
        uncertainty: The sizes of the uncertain blocks.
        scalings: One number `d` for each block. `hinf` is the norm of `S T S^-1`, for the closed
            loop `T` and `S = diag(d_1 I, ..., d_k I, I)`.
    """

    KEYS: ClassVar[tuple[str, ...]] = (
        "order",
        "A",
        "B",
        "C",
        "D",
        "dt",
        "decay",
        "hinf",
        "fixed_modes",
    )
    KEYS += ("h2", "minimized", "value_bound", "disk_margin", "peak_sensitivity")
    KEYS += ("gains", "scalings")
    VALUE_BOUND = ("value_bound", 1)

    dt: float | None = None
    decay: float | None = None
    hinf: float | None = None
    fixed_modes: tuple[FixedMode, ...] = ()
    plants: tuple[Plant, ...] = ()
    required_decay: float = 0.0
    required_hinf: float | None = None
    minimized: str | None = None
    h2: float | None = None
    value_bound: float | None = None
    disk_margin: float | None = None
    peak_sensitivity: float | None = None
    sweep: tuple[SweepRow, ...] | None = None
    structure: str | None = None
    gains: dict[str, Any] | None = None
    uncertainty: tuple[int, ...] = ()
    scalings: np.ndarray | None = None

    @classmethod
    def ruled(
        cls,
        journal: Journal,
        proofs: Iterable[Proof | None],
        witness: Witness | None,
        **fields: Any,
    ) -> Self:
        proofs = tuple(proofs)
        answer = super().ruled(journal, proofs, witness, **fields)
        try:
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError, ValueError):
                if answer.status.verified:
                    return answer._with_margins(journal.clock.overtime())
            return answer
        except KeyboardInterrupt:
            journal.cut("interrupted")
        except OutOfTime:
            pass
        journal.clock.leave_out("the margins")
        return super().ruled(journal, proofs, witness, **fields)

    @classmethod
    def _value_bound_of(cls, fields: dict[str, Any]) -> tuple[str | None, int]:
        return "value_bound", -1 if fields.get("minimized") == "decay" else 1

    def _with_margins(self, clock: Clock) -> Self:
        K = self.system
        work = sum(sum(plant.D.shape) * (plant.states + K.order) ** 3 for plant in self.plants)
        if not self.plants or work > _MOST_MARGIN_WORK:
            return self
        disks, peaks = zip(*(loop_margins(plant, K, clock) for plant in self.plants), strict=True)
        disk, peak, warnings = min(disks), max(peaks), self.warnings
        if disk < _POOR_DISK or peak > _POOR_SENSITIVITY:
            warnings += (
                f"the loop has little robustness: its disk margin is {disk:.2g} and its peak "
                f"sensitivity {peak:.3g}; a higher order or milder demands may do better",
            )
        return replace(self, disk_margin=disk, peak_sensitivity=peak, warnings=warnings)

    @property
    def closed_loops(self) -> list[System]:
        """Each plant's closed loop, from `w` to `z`."""
        return [closed_loop(plant, self.system) for plant in self.plants]

    @property
    def scaled_loops(self) -> list[System]:
        """The closed loops under the scalings, if there are any. `hinf` is their largest norm."""
        if self.scalings is None:
            return self.closed_loops
        plants = [scaled(plant, self.uncertainty, self.scalings) for plant in self.plants]
        return [closed_loop(plant, self.system) for plant in plants]

    def details(self) -> list[tuple[str, str]]:
        rows = [("decay rate", f"{self.decay:.4g} (at least {self.required_decay:g})")]
        if self.hinf is not None:
            limit = f" (at most {self.required_hinf:g})" if self.required_hinf else ""
            rows.append(("H-infinity norm", f"{self.hinf:.6g}{limit}"))
        if self.h2 is not None:
            rows.append(("H2 norm", f"{self.h2:.6g}"))
        if self.value_bound is not None:
            side = "decay rate at most" if self.minimized == "decay" else "norm at least"
            rows.append(("at any order", f"{side} {self.value_bound:.6g}"))
        if self.disk_margin is not None:
            rows.append(("disk margin", _disk_text(self.disk_margin)))
            rows.append(("peak sensitivity", f"{self.peak_sensitivity:.3g}"))
        rows += scaling_rows(self.scalings, self.hinf) + gain_rows(self.gains)
        if self.order and not self.gains:
            rows.append(("controller", "stable" if self.system.margin > 0 else "not stable"))
        return rows + formula_rows(self.system)

    def preview(self) -> pd.DataFrame | None:
        if self.sweep is None:
            return None
        rows = pd.DataFrame(map(asdict, self.sweep)).astype({"value": float}).set_index("order")
        return rows.rename(columns={"value": self.minimized})

    def to_dict(self) -> dict[str, Any]:
        more = {"fixed_modes": [asdict(mode) for mode in self.fixed_modes]}
        if self.sweep is not None:
            more["sweep"] = [asdict(row) for row in self.sweep]
        return super().to_dict() | more


def fields_of(task: Specification, found: Design | None) -> dict[str, Any]:
    """What an answer says of its task, and of its controller if it has one."""
    fields: dict[str, Any] = {"dt": task.dt, "plants": tuple(task.given)}
    fields |= {"required_decay": task.decay, "required_hinf": task.hinf, "minimized": task.minimize}
    fields |= {"structure": task.structure, "uncertainty": task.blocks}
    if found is not None:
        K = found.controller
        fields |= {"order": K.order, "A": K.A, "B": K.B, "C": K.C, "D": K.D}
        fields |= {"decay": found.decay, "hinf": found.hinf, "h2": found.h2}
        fields["gains"] = pid_gains(K) if task.pid_order else None
        fields["scalings"] = task.scalings_of(found.working) if task.blocks else None
        fields["warnings"] = () if task.decay else _sluggishness(task, found)
    return fields


def _sluggishness(task: Specification, found: Design) -> tuple[str, ...]:
    """A warning for a mode that feedback could move, and that is far slower than the plants."""
    loops = replace(task, hinf=None, minimize=None)
    poles = [closed_loop(plant, found.working).poles for plant in loops.plants]
    rate, slowest = decay_rate(np.concatenate(poles), task.dt), loops.speeds[0] / (task.dt or 1.0)
    if rate >= min(_SLUGGISH * loops.median_rate, 0.1 * slowest):
        return ()
    return (
        f"the loop is barely stable: a mode decays at {rate:.2g}; --decay (decay=) sets a rate",
    )


def shortfall(nearest: Candidate[Design]) -> dict[str, Any]:
    """What the answer says of the nearest controller, when none is of use."""
    if nearest.verified:
        return {"warnings": (f"a controller of order {nearest.order} was found",)}
    found = nearest.model
    text = f"the closest controller, of order {nearest.order}, has decay rate {found.decay:.4g}"
    if found.hinf is not None and np.isfinite(found.hinf):
        text += f" and H-infinity norm {found.hinf:.6g}"
    return {"decay": found.decay, "hinf": found.hinf, "warnings": (text,)}


def _disk_text(margin: float) -> str:
    """The margin, with the changes of gain or of phase that it allows."""
    gain = f"{20 * np.log10((2 + margin) / (2 - margin)):.3g} dB" if margin < 1.999 else "any gain"
    return f"{margin:.3g} ({gain}, or {np.degrees(2 * np.arctan(margin / 2)):.3g} degrees)"
