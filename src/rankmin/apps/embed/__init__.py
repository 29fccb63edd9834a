"""Points in the fewest dimensions from their distances (Fazel, Hindi and Boyd, 2003, 4.2)."""

from rankmin.apps.embed.answer import Embedding
from rankmin.apps.embed.driver import embed

__all__ = ["Embedding", "embed"]
