"""The checked statement, the plants that the search works on, and the check of every answer."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rankmin.apps.common.arguments import as_number
from rankmin.apps.common.orders import Candidate
from rankmin.apps.controller.scalings import as_blocks, scaled
from rankmin.core.clock import Clock
from rankmin.errors import InputError
from rankmin.lti.feedback import closed_loop, decay_rate, packed, through, unpacked
from rankmin.lti.gain import ACCURACY
from rankmin.lti.margins import ROUND_OFF, decays_firmly, h2_norm, peak
from rankmin.lti.plant import Plant
from rankmin.lti.systems import System

# The loop must keep this share of the decay rate under any perturbation of the size of round-off.
# It is not 1, so that a mode which feedback cannot move may lie on the limit.
KEPT = 1 - 2.0**-20
_ILL_POSED = 1e-6
OBJECTIVES, STRUCTURES = ("hinf", "h2", "decay"), ("pi", "pid", "diagonal")


@dataclass(frozen=True)
class Design:
    """A controller for the working plants, and the same for the user's plants.

    `decay` and the norms are the worst over the loops. A norm is None unless it is bounded or
    minimized.
    """

    working: System
    controller: System
    decay: float
    hinf: float | None
    h2: float | None = None


@dataclass(frozen=True, eq=False)
class Specification:
    """The user's plants, and the decay rate and H-infinity bound that every loop must meet.

    `minimize` is one of `OBJECTIVES`, or None where any controller that meets them will do.
    `structure` is one of `STRUCTURES`, and `blocks` has the sizes of the uncertain blocks.
    """

    given: list[Plant]
    decay: float
    hinf: float | None
    minimize: str | None = None
    structure: str | None = None
    blocks: tuple[int, ...] = ()

    @property
    def pid_order(self) -> int:
        """That of a PI or PID controller, and else 0.

        Integrators and filters sit on the side with fewer signals. More could not be stabilized.
        """
        return min(self.given[0].D.shape) * {"pi": 1, "pid": 2}.get(self.structure or "", 0)

    @cached_property
    def plants(self) -> list[Plant]:
        """Balanced plants, less the first one's feedthrough, with an H-infinity bound of 1.

        Where no norm counts, only the modes that feedback can move are kept.
        """
        shifted = [replace(plant, D=plant.D - self.shift) for plant in self.given]
        if self.hinf is None and self.minimize not in ("hinf", "h2"):
            return [_movable_part(Plant.of(plant.loop).balanced()) for plant in shifted]
        return [plant.balanced().per_gain(self.hinf or 1.0) for plant in shifted]

    @property
    def shift(self) -> np.ndarray:
        """The feedthrough that the working plants lack, and that `check` puts back.

        There is none under a structure, which taking it out of the loop would change.
        """
        return self.given[0].D * (self.structure is None)

    @cached_property
    def feedthrough_rule(self) -> tuple[np.ndarray, np.ndarray] | None:
        """`R` and `D0`, where the H2 norms are finite if `R vec(D - D0) = 0` for the controller."""
        if self.minimize != "h2" or self.dt is not None:
            return None
        shape = self.plants[0].D.T.shape
        rows = np.vstack([np.kron(plant.D12, plant.D21.T) for plant in self.plants])
        direct = np.concatenate([plant.D11.ravel() for plant in self.plants])
        if rows.any() and any(plant.D.any() for plant in self.plants):
            # The rule is not linear where the plants' feedthroughs differ, so D stays zero.
            rows, offset = np.eye(rows.shape[1]), np.zeros(rows.shape[1])
            left = direct
        else:
            offset = np.linalg.lstsq(rows, -direct)[0]
            left = direct + rows @ offset
        if np.linalg.norm(left) > 1e-12 * np.linalg.norm(direct):
            raise InputError(
                "the H2 norm is infinite, since w reaches z directly through D11; "
                "filter w or z, or minimize hinf"
            )
        return (rows, offset.reshape(shape)) if rows.any() else None

    @property
    def dt(self) -> float | None:
        return self.given[0].dt

    @property
    def edge(self) -> float:
        """The most that a pole's real part may be, or in discrete time its modulus less 1."""
        return -self.decay if self.dt is None else float(np.expm1(-self.decay * self.dt))

    @cached_property
    def speeds(self) -> np.ndarray:
        """The sorted distances of the plants' poles from rest, raised to the edge's."""
        poles = np.concatenate([plant.loop.poles for plant in self.plants])
        speeds = np.abs(poles - (self.dt is not None))
        size = max(np.abs(plant.A).max(initial=0.0) for plant in self.plants)
        speeds = speeds[speeds > 1e-7 * size]
        return np.sort(np.maximum(speeds if speeds.size else [size or 1.0], -self.edge))

    @property
    def pace(self) -> float:
        """A typical speed, which sets the scale of time."""
        return float(np.exp(np.log(self.speeds).mean()))

    @property
    def median_rate(self) -> float:
        """The median speed, per unit of time. Of two middle ones it is the geometric mean."""
        return float(np.exp(np.median(np.log(self.speeds)))) / (self.dt or 1.0)

    def scalings_of(self, working: System) -> np.ndarray:
        return np.array(getattr(working, "scalings", (1.0,) * len(self.blocks)))

    def check(self, working: System, clock: Clock | None = None) -> Candidate[Design] | None:
        """Close the user's own loops with a controller for the working plants."""
        if self.blocks:
            scalings = self.scalings_of(working)
            if not (np.isfinite(scalings) & (scalings > 0)).all():
                return None
            given = [scaled(plant, self.blocks, scalings) for plant in self.given]
            return replace(self, given=given, blocks=()).check(working, clock)
        first, controller = self.given[0], working
        try:
            if self.shift.any():
                feedthrough = first.augmented(working.order).D
                controller = unpacked(through(packed(working), -feedthrough), first)
            rate, norm, verified = self._measure(controller, clock)
            h2 = self._h2(controller) if self.minimize == "h2" and rate > 0 else None
        except np.linalg.LinAlgError:
            return None
        design = Design(working, controller, rate, norm, h2)
        verified = verified and h2 != np.inf
        error = self.value(design) if verified and self.minimize else self._shortfall(design)
        return Candidate(design, controller.order, error, verified)

    def value(self, found: Design) -> float:
        """What is minimized: a norm, or the negative of the decay rate."""
        return -found.decay if self.minimize == "decay" else getattr(found, self.minimize or "")

    def _h2(self, controller: System) -> float:
        loops = [closed_loop(plant, controller) for plant in self.given]
        for plant, loop in zip(self.given, loops, strict=True):
            terms = np.abs(plant.D12) @ np.abs(through(controller.D, plant.D)) @ np.abs(plant.D21)
            if self.dt is None and np.abs(loop.D).max() > 1e-10 * terms.max():
                return np.inf
        return max(h2_norm(loop) for loop in loops)

    def _measure(self, controller: System, clock: Clock | None) -> tuple[float, float | None, bool]:
        """The worst decay rate and norm, and whether they meet the specification."""
        if not all(_well_posed(plant, controller) for plant in self.given):
            return -np.inf, None if self.hinf is None else np.inf, False
        loops = [closed_loop(plant, controller) for plant in self.given]
        rate = min(decay_rate(loop.poles, loop.dt) for loop in loops)
        verified = rate > 0 and rate >= self.decay * (1 - ROUND_OFF)
        verified = verified and all(decays_firmly(loop, KEPT * self.decay, clock) for loop in loops)
        if self.hinf is None and self.minimize != "hinf":
            return rate, None, verified
        norm = max(peak(loop)[0] for loop in loops) if rate > 0 else np.inf
        return rate, norm, verified and norm * (1 + 2 * ACCURACY) <= (self.hinf or np.inf)

    def _shortfall(self, found: Design) -> float:
        """Below 1 for a loop that decays fast enough, and 0 if its gain is low enough too."""
        if found.decay < self.decay or found.decay <= 0:
            return 1 + (self.decay - found.decay) * (self.dt or 1.0) / self.pace
        return max(1 - self.hinf / found.hinf, 0.0) if self.hinf and found.hinf else 0.0


def specified(
    plants: list[Plant], decay: Any, hinf: Any, minimize: Any, structure: str | None, blocks: Any
) -> Specification:
    """Check the requirements against the plants."""
    decay = as_number(decay, "decay")
    if plants[0].dt is not None and decay * plants[0].dt > 20:
        raise InputError(
            f"decay {decay:g} asks for poles within {np.exp(-decay * plants[0].dt):.1g} of zero, "
            "which cannot be checked; it is a rate per unit of time, not per sample"
        )
    if minimize is not None and not (isinstance(minimize, str) and minimize in OBJECTIVES):
        raise InputError(f"minimize must be hinf, h2 or decay, not {minimize!r}")
    if hinf is not None and not as_number(hinf, "hinf"):
        raise InputError("hinf must be more than 0")
    for number, plant in enumerate(plants, 1):
        if not plant.has_channel and (hinf is not None or minimize in ("hinf", "h2")):
            use = f"minimize {minimize} lowers" if hinf is None else "hinf bounds"
            raise InputError(
                f"{use} the gain from w to z, and plant {number} has no such channel; "
                "give B1 and C1 (and any D11, D12, D21), or nmeas and ncon"
            )
    if (blocks := as_blocks(blocks, plants)) and (
        minimize == "h2" or (hinf is None and minimize != "hinf")
    ):
        raise InputError(
            "uncertainty concerns the H-infinity norm; give hinf (1 for blocks of gain below 1) "
            "or minimize hinf" + ", and do not minimize h2" * (minimize == "h2")
        )
    task = Specification(plants, decay, hinf and float(hinf), minimize, structure, blocks)
    rule = task.feedthrough_rule  # It refuses an H2 norm that is infinite for every controller.
    if structure and rule is not None and (task.pid_order or rule[1].any()):
        raise InputError(
            f"with a {structure} controller w reaches z directly, through D21 and D12, so the H2 "
            "norm is infinite; filter w or z, or minimize hinf"
        )
    return task


def as_structure(structure: Any, plant: Plant) -> str | None:
    """Check the name of a structure against the plant."""
    if structure is None:
        return None
    name = structure.lower() if isinstance(structure, str) else None
    if name not in STRUCTURES:
        raise InputError(f"structure must be pi, pid or diagonal, not {structure!r}")
    outputs, inputs = plant.D.shape
    if name == "diagonal" and outputs != inputs:
        raise InputError(
            f"a diagonal controller pairs each measurement with one input, and the plant has "
            f"{outputs} measurement(s) and {inputs} input(s); keep only those to be paired"
        )
    return name


def _well_posed(plant: Plant, controller: System) -> bool:
    if not np.isfinite(packed(controller)).all():
        return False
    return bool(np.abs(1 - np.linalg.eigvals(controller.D @ plant.D)).min() > _ILL_POSED)


def _movable_part(plant: Plant) -> Plant:
    minimal = plant.loop.minimal()
    return Plant.of(minimal).balanced() if minimal.order < plant.states else plant
