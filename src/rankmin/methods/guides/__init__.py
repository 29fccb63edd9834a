"""Starts suggested by structure that is found in a program."""

from rankmin.core.engine import Engine
from rankmin.core.structure.quadratics import find_quadratics
from rankmin.methods.guides.geometry import Geometry
from rankmin.methods.guides.guide import Guide
from rankmin.methods.guides.propagation import Propagation
from rankmin.methods.guides.reflection import Reflection
from rankmin.methods.guides.rounding import Rounding

__all__ = ["Guide", "guides"]


def guides(engine: Engine) -> list[Guide]:
    """Each test takes next to no time where its structure is absent."""
    found: list[Guide | None] = [Geometry.detect(engine.program), Propagation.detect(engine)]
    if (quadratics := find_quadratics(engine.program)) is not None:
        found.append(Rounding.detect(quadratics) or Reflection.detect(quadratics))
    return [guide for guide in found if guide is not None]
