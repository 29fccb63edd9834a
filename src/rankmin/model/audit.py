"""Check a search's proofs on the user's own CVXPY objects, before the gate rules on them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import cvxpy as cp
import numpy as np

from rankmin.core.arrays import Array, dense, peak
from rankmin.core.program import Point
from rankmin.core.proofs.claims import Proof, Unboundedness
from rankmin.methods.findings import Findings
from rankmin.model import internals, values
from rankmin.model.building import Model
from rankmin.model.direct import is_plain
from rankmin.model.lowering import compiled
from rankmin.model.terms import Counted
from rankmin.model.verification import measure, size_on_the_way

_FAR = (0.0, 1e3, 1e12)  # multiples of a ray


def checked_proofs(model: Model, found: Findings) -> Iterator[Proof | None]:
    """A verified point vouches for the lowering. Without one, the lowering is tested."""
    check = None if found.points else cache(partial(lowering_is_faithful, model))
    yield from (proof and replace(proof, check=check) for proof in found.proofs())
    if found.ray is not None:
        reason = "the cost falls without end along a ray of feasible points"
        yield Unboundedness(reason=reason, check=partial(_falls_along, model, *found.ray))


def lowering_is_faithful(model: Model) -> bool:
    """Whether the affine expressions with complex data keep their values through CVXPY."""
    covered = [t.expression for t in model.terms if t.counted is Counted.NEGATIVE_EIGENVALUES]
    parts = [part for root in (*model.constraints, *covered) for part in _complex_affine(root)]
    if not parts or is_plain(model.constraints, [*model.variables, *covered]):
        return True
    lowered = compiled([], [*model.variables, *parts], model.compiler)
    x = np.random.default_rng(0).uniform(1, 2, lowered.A.shape[1])
    pairs = zip(parts, lowered.maps[len(model.variables) :], strict=True)
    with values.preserved(model):
        for variable, affine in zip(model.variables, lowered.maps, strict=False):
            internals.assign_unchecked(variable, affine(x))
        return all(
            peak(affine(x) - dense(part.value)) <= 1e-11 * size_on_the_way(part)
            for part, affine in pairs
        )


def _complex_affine(node: Any) -> Iterator[cp.Expression]:
    if not (isinstance(node, cp.Expression) and node.is_affine()):
        for part in node.args:
            yield from _complex_affine(part)
    elif any(leaf.is_complex() for leaf in (*node.constants(), *node.parameters())):
        yield node


def _falls_along(model: Model, base: Array, ray: Array) -> bool:
    measured = []
    with values.preserved(model):
        for length in _FAR:
            values.write(model, Point(base + length * ray))
            measured.append(measure(model))
    start, near, far = measured
    fall = (start.value - near.value) * _FAR[2] / _FAR[1]
    return start.verified and fall > 0 and start.value - far.value > fall / 100
