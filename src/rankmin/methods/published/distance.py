"""The point of the convex set whose blocks are nearest to an affine family of matrices."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, selection, stack_rows, widened
from rankmin.core.program.cones import Cones
from rankmin.core.program.relaxation import ConvexSet
from rankmin.core.program.spectrum import Spectrum
from rankmin.core.program.stack import Stack
from rankmin.methods.published.loop import Loop


def leading(loop: Loop, x: Array, ranks: Array) -> list[Spectrum]:
    """Each block at x, cut off at these ranks."""
    pairs = zip(loop.point(x).spectra or (), loop.program.by_block(ranks), strict=True)
    return [factored.truncated(block_ranks) for factored, block_ranks in pairs]


def gap(loop: Loop, x: Array, targets: Sequence[Array]) -> float:
    """The Frobenius distance from the blocks at x to the targets."""
    pairs = zip(loop.program.blocks, targets, strict=True)
    unknowns = x[: loop.program.size]
    return float(np.sqrt(sum(np.linalg.norm(b.matrices(unknowns) - t) ** 2 for b, t in pairs)))


def times_free(factor: Array, other_side: int, on_left: bool) -> Sparse:
    """The map from a free matrix Z per piece to the entries of `factor @ Z`, or `Z @ factor^H`."""
    same = sparse.eye_array(other_side)
    maps = [sparse.kron(f, same) if on_left else sparse.kron(same, f.conj()) for f in factor]
    return sparse.block_diag(maps, format="csr")


def nearest(
    loop: Loop, targets: Sequence[Array], moves: Sequence[Sparse] = (), restraint: float = 0.0
) -> tuple[Array, list[Array]] | None:
    """Minimize the squares of `block(x) - target - move @ z` and of `restraint * z`.

    Gives x and each block's z, which is complex if the block is.
    """
    program, width = loop.program, loop.program.size
    rows, constants, spans = [], [], []
    for number, block in enumerate(program.blocks):
        misfit = Stack(block.entry_map, block.spread(block.g) - targets[number])
        if moves:
            move = moves[number]
            parts = [sparse.csr_array((move.shape[0], width)), move]
            entries = sparse.hstack([*parts, 1j * move] if block.is_complex else parts, "csr")
            misfit = misfit.plus(Stack(entries, 0 * misfit.constant), -1)
            spans.append(slice(width, misfit.width))
            width = misfit.width
        linear, constant = misfit.real_rows()
        rows.append(linear)
        constants.append(constant)
    free = np.arange(program.size, width if restraint else 0)
    rows = [selection(np.array([width]), width + 1), *rows, restraint * selection(free, width)]
    A = stack_rows([widened(part, width + 1) for part in rows], width + 1)
    A.eliminate_zeros()
    b = np.concatenate([np.zeros(1), *constants, np.zeros(len(free))])
    convex = loop.search.convex.meet(ConvexSet(-A, b, Cones(soc=(len(b),))))
    found = loop.solve(loop.solver(convex), np.eye(1, width + 1, width)[0])
    if found is None:
        return None
    steps = [found[span] for span in spans]
    pairs = zip(program.blocks, steps, strict=False)
    steps = [[1, 1j] @ z.reshape(2, -1) if block.is_complex else z for block, z in pairs]
    return found[: program.size], steps


def in_span(loop: Loop, spectra: Sequence[Spectrum], on_left: bool = True) -> Array | None:
    """The point whose blocks come nearest to having their columns, or rows, in the given spans."""
    moves = []
    for block, factored in zip(loop.program.blocks, spectra, strict=True):
        basis = (factored.left if on_left else factored.right) * (factored.values > 0)[:, None]
        moves.append(times_free(basis, block.shape[2 if on_left else 1], on_left))
    found = nearest(loop, [np.zeros(block.shape) for block in loop.program.blocks], moves)
    return None if found is None else found[0]
