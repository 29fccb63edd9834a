"""The search sees a stable continuous response. This leads there, and back to the user's model."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from rankmin.apps.fit.answer import describe
from rankmin.apps.fit.response import Response
from rankmin.core.proofs.claims import LeastRank, Proof, Witness
from rankmin.errors import InputError
from rankmin.lti.gain import peak_gain
from rankmin.lti.parts import parallel, slack, to_continuous, to_discrete, unwarped, warped
from rankmin.lti.systems import System

_ON_BOUNDARY = 1e-7  # of the size of the kept part's A


def free_order(
    response: Response, rank: int | None, *, passive: bool, poles: Any, dc: Any
) -> int | None:
    """The states that `rank` leaves for the stable part. Demands that cannot be met are refused."""
    if response.dt is not None and poles is not None:
        raise InputError("poles are in rad/s, and cannot be given for a discrete model")
    if response.kept is None:
        return rank
    if passive or dc is not None:
        raise InputError(
            f"the model has unstable poles or integrators, which are kept, so "
            f"{'passivity' if passive else 'a value at frequency 0'} cannot be imposed"
        )
    if rank is not None and rank < response.kept.order:
        raise InputError(
            f"rank is {rank}, but the unstable and integrating part, which is kept, has the order "
            f"{response.kept.order}"
        )
    return None if rank is None else rank - response.kept.order


def continuous(response: Response) -> Response:
    """The bilinear image of a discrete response. It has the same orders, gains and passivity."""
    if response.dt is None:
        return response
    model = response.model and to_continuous(response.model)
    return replace(response, omega=warped(response.omega, response.dt), model=model, dt=None)


def with_kept_states(
    response: Response, proofs: Iterable[Proof], witness: Witness | None
) -> tuple[list[Proof], Witness | None]:
    """The claims about the stable part, as claims about the whole model."""
    if response.kept is None:
        return list(proofs), witness
    count = response.kept.order
    raised = [
        replace(proof, rank=proof.rank + count, reason=f"{proof.reason}, and {count} kept")
        if isinstance(proof, LeastRank)
        else proof
        for proof in proofs
    ]
    return raised, witness and replace(witness, rank=witness.rank + count)


def describe_whole(
    fitted: System, response: Response, tol: float | None, weights: np.ndarray | None, delay: float
) -> dict[str, Any]:
    """The fields of a `Fit`, from the continuous model that was fitted to the stable part."""
    dt, kept = response.dt, response.kept
    if dt is None and kept is None:
        return describe(fitted, response, tol, delay)
    # The cautions about resonances would name warped frequencies.
    image = continuous(response)
    fields = describe(fitted, replace(image, model=fitted) if dt else image, tol)
    system = to_discrete(fitted, dt)
    fields["peak_frequency"] = float(unwarped(fields["peak_frequency"], dt))
    if kept is not None:
        system = parallel(kept, system)
        fields |= _with_kept_part(system, kept, response, weights)
    return fields | {name: getattr(system, name) for name in ("order", "A", "B", "C", "D", "poles")}


def _with_kept_part(
    system: System, kept: System, response: Response, weights: np.ndarray | None
) -> dict[str, Any]:
    poles, dt = kept.poles, kept.dt
    blur = _ON_BOUNDARY * np.abs(kept.A).max()
    room = slack(poles, dt)
    boundary = poles[room >= -blur]
    heights = np.abs(boundary.imag if dt is None else np.angle(boundary) / dt)
    if len(boundary):
        gain, omega = np.inf, heights.min()
    else:
        gain, omega = peak_gain(to_continuous(system))
        omega = unwarped(omega, dt)
    points = 1j * response.omega if dt is None else np.exp(1j * response.omega * dt)
    finite = np.abs(points[:, None] - poles).min(axis=1) > blur
    values = response.values[finite] + kept.evaluate(points[finite])
    whole = replace(response, omega=response.omega[finite], values=values, model=None)
    notes = [
        *response.notes,
        f"the unstable and integrating part, of order {kept.order}, is kept; the error is a share "
        f"of the stable part's largest gain, {response.gains.max():.4g}",
    ]
    judged = response.parameter is not None and system.inputs == system.outputs
    active = judged and (response.parameter == "s" or bool((room < -blur).any()))
    if active:
        notes.append("the model is not passive: it is not stable")
    elif judged:
        notes.append("passivity is not tested, since the model has poles on the boundary")
    return {
        "peak_gain": gain,
        "peak_frequency": float(omega),
        "passive": False if active else None,
        "response": whole,
        "weights": None if weights is None else weights[finite],
        "warnings": tuple(notes),
    }
