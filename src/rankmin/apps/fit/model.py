"""Two forms of a real, stable model with rank-one residues: by modes, and by sections.

Modes are easy to add and to remove. Sections are what is refined: a second-order section passes
smoothly from two real poles to a complex pair, and every value of its parameters is stable.
"""

from dataclasses import dataclass, replace

import numpy as np

from rankmin.lti.systems import System

# Two real poles share a section when they are this near in ratio, and this alike in direction.
_NEAR, _ALIKE = 4.0, 0.5


@dataclass(frozen=True, eq=False)
class Modes:
    """`D + sum(left[i] right[i]' / (s - poles[i]))`, with the conjugate of each complex term."""

    poles: np.ndarray
    left: np.ndarray
    right: np.ndarray
    D: np.ndarray

    @classmethod
    def of(cls, system: System) -> "Modes":
        """The modes of a diagonalizable system; unstable ones are mirrored."""
        poles, vectors = np.linalg.eig(system.A)
        left, right = (system.C @ vectors).T, np.linalg.lstsq(vectors, system.B)[0]
        mirrored = -np.abs(poles.real) + 1j * poles.imag
        return cls(mirrored, left + 0j, right + 0j, system.D).select(poles.imag >= 0)

    @classmethod
    def constant(cls, D: np.ndarray) -> "Modes":
        return cls(np.zeros(0, complex), D.T[:0] + 0j, D[:0] + 0j, D)

    @property
    def sizes(self) -> np.ndarray:
        """The states that each mode takes."""
        return np.where(self.poles.imag > 0, 2, 1)

    @property
    def order(self) -> int:
        return int(self.sizes.sum())

    def select(self, kept: np.ndarray | slice) -> "Modes":
        return Modes(self.poles[kept], self.left[kept], self.right[kept], self.D)

    def joined(self, poles: complex | np.ndarray, left: np.ndarray, right: np.ndarray) -> "Modes":
        lefts, rights = np.vstack([self.left, left]), np.vstack([self.right, right])
        return Modes(np.append(self.poles, poles), lefts, rights, self.D)

    def transposed(self) -> "Modes":
        return Modes(self.poles, self.right, self.left, self.D.T)

    def system(self) -> System:
        """The real modal realization, whose A has blocks of size one and two."""
        pair = self.poles.imag > 0
        first = np.cumsum(self.sizes) - self.sizes
        second = first[pair] + 1
        A = np.diag(np.repeat(self.poles.real, self.sizes))
        A[first[pair], second] = -self.poles.imag[pair]
        A[second, first[pair]] = self.poles.imag[pair]
        left, right = _equal_lengths(self.left * self.sizes[:, None], self.right)
        B, C = np.empty((len(A), self.D.shape[1])), np.empty((len(A), len(self.D)))
        B[first], B[second] = right.real, right[pair].imag
        C[first], C[second] = left.real, -left[pair].imag
        return System(A, B, C.T, self.D)

    def sections(self) -> "Sections":
        pair = np.flatnonzero(self.poles.imag > 0)
        slow, fast, single = self._couples()
        poles, left, right = (
            np.stack([part[np.r_[pair, slow]], np.concatenate([part[pair].conj(), part[fast]])], 1)
            for part in (self.poles, *_equal_lengths(self.left, self.right))
        )
        natural = np.sqrt(poles.prod(1).real)
        vectors = np.stack([np.ones_like(poles), poles / natural[:, None]], 1)
        B = (vectors @ right).real / natural[:, None, None]
        C = np.linalg.solve(vectors.mT, left).real
        B, C = (part.reshape(len(poles), 2 * part.shape[2]) for part in (B, C))
        B, C = (np.vstack(np.hsplit(part, 2)) for part in _equal_lengths(B, C))
        corners = -self.poles[single].real
        left, right = _equal_lengths(self.left[single], self.right[single] / corners[:, None])
        shape = np.log(np.r_[natural, -poles.sum(1).real / (2 * natural), corners])
        B, C = np.vstack([B, right.real]), np.vstack([C, left.real])
        return Sections(len(poles), shape, B, C.T, self.D)

    def _couples(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The real poles that could merge into a complex pair, two by two, and the others."""
        real = np.flatnonzero(self.poles.imag == 0)
        waiting = list(real[np.argsort(-self.poles[real].real)])
        slow, fast, single = [], [], []
        while waiting:
            mode = waiting.pop(0)
            if mate := [other for other in waiting if self._could_merge(mode, other)]:
                waiting.remove(mate[0])
                slow.append(mode)
                fast.append(mate[0])
            else:
                single.append(mode)
        return np.array(slow, int), np.array(fast, int), np.array(single, int)

    def _could_merge(self, slow: int, fast: int) -> bool:
        one, other = (np.outer(self.left[i], self.right[i]).real for i in (slow, fast))
        alike = abs(np.vdot(one, other)) > _ALIKE * np.linalg.norm(one) * np.linalg.norm(other)
        return bool(alike and 1 + 1e-9 < self.poles[fast].real / self.poles[slow].real < _NEAR)


@dataclass(frozen=True, eq=False)
class Sections:
    """`D + C R(s) B`, with R block diagonal.

    A pair's block is the inverse of `[[s/w, -1], [1, s/w + 2 z]]`, and a single state's is
    `1 / (s/w + 1)`. The pairs' first states come first, then their second states, then the single
    ones. `shape` holds log w, log z and log w in that order.
    """

    pairs: int
    shape: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray

    @property
    def order(self) -> int:
        return len(self.shape)

    @property
    def groups(self) -> tuple[slice, slice, slice]:
        """The first, the second and the single states."""
        return slice(self.pairs), slice(self.pairs, 2 * self.pairs), slice(2 * self.pairs, None)

    def moved(self, step: np.ndarray) -> "Sections":
        """After a step in `shape`, then the rows of `[C D]`, then the columns of B."""
        n, (p, m) = self.order, self.D.shape
        shape, outer, inner = np.split(step, [n, n + p * (n + m)])
        outer, B = outer.reshape(p, n + m), self.B + inner.reshape(m, n).T
        C, D = self.C + outer[:, :n], self.D + outer[:, n:]
        return Sections(self.pairs, self.shape + shape, B, C, D)

    def transposed(self) -> "Sections":
        sign = np.ones(self.order)
        sign[self.groups[1]] = -1
        return replace(self, B=(self.C * sign).T, C=self.B.T * sign, D=self.D.T)

    def states(self, s: np.ndarray) -> np.ndarray:
        """`R(s) B`, as (states, inputs, points)."""
        first, second, single = self.groups
        values = np.exp(self.shape)[:, None, None]
        B, states = self.B[:, :, None], np.empty((*self.B.shape, len(s)), complex)
        scaled, friction = s / values[first], 2 * values[second]
        gain = 1 / (scaled * (scaled + friction) + 1)
        states[first] = gain * ((scaled + friction) * B[first] + B[second])
        states[second] = gain * (scaled * B[second] - B[first])
        states[single] = B[single] * (1 / (s / values[single] + 1))
        return states

    def costates(self, s: np.ndarray) -> np.ndarray:
        """`C R(s)`, as (states, outputs, points)."""
        costates = self.transposed().states(s)
        costates[self.groups[1]] *= -1
        return costates

    def response(self, s: np.ndarray) -> np.ndarray:
        """The transfer matrix, as (outputs, inputs, points)."""
        values = np.tensordot(self.C, self.states(s).view(float), 1).view(complex)
        return values + self.D[:, :, None]

    def modes(self) -> Modes:
        first, second, single = self.groups
        values = np.exp(self.shape)
        damping = np.where(np.abs(values[second] - 1) < 1e-8, 1 - 1e-8, values[second])
        root = -damping + np.sqrt(damping**2 - 1 + 0j) * np.where(damping > 1, -1, 1)
        parts = [(-values[single], self.C.T[single], self.B[single] * values[single, None])]
        for pole, other, kept in (root, 1 / root, damping > 0), (1 / root, root, damping > 1):
            left = self.C.T[first] + pole[:, None] * self.C.T[second]
            right = other[:, None] * self.B[first] - self.B[second]
            right *= (values[first] / (other - pole))[:, None]
            parts.append(((pole * values[first])[kept], left[kept], right[kept]))
        poles, left, right = (np.concatenate(part) + 0j for part in zip(*parts, strict=True))
        return Modes(poles, left, right, self.D)


def _equal_lengths(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Share the size of each product equally between its two rows."""
    lengths = [np.linalg.norm(part, axis=1, keepdims=True) for part in (left, right)]
    nonzero = (lengths[0] > 0) & (lengths[1] > 0)
    ratio = np.sqrt(np.divide(lengths[0], lengths[1], out=np.ones_like(lengths[0]), where=nonzero))
    return left / ratio, right * ratio
