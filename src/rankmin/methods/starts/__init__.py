"""Starts suggested by structure that is found in a program."""

from collections.abc import Sequence

from rankmin.core.arrays import Array
from rankmin.core.structure import Structure
from rankmin.methods.starts.geometry import Geometry
from rankmin.methods.starts.initializer import Initializer
from rankmin.methods.starts.propagation import Propagation
from rankmin.methods.starts.reflection import Reflection
from rankmin.methods.starts.rounding import Rounding

__all__ = ["Initializer", "initializers_for", "persistence_at"]


def initializers_for(structure: Structure) -> list[Initializer]:
    """Those that the structure allows."""
    found: list[Initializer | None] = [Geometry.of(structure.distances)]
    if structure.implied_equations is not None:
        found.append(Propagation(*structure.implied_equations))
    if (two := structure.two_valued) is not None:
        found.append(Rounding(two.quadratics, two.entries, two.values, two.rows))
    elif structure.simple_sets is not None:
        found.append(Reflection(structure.simple_sets))
    return [initializer for initializer in found if initializer is not None]


def persistence_at(initializers: Sequence[Initializer], ranks: Array) -> float:
    """The nominal seconds that these ranks deserve, even if the failures all look alike."""
    return max((initializer.persistence(ranks) for initializer in initializers), default=0.0)
