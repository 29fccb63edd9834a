"""The normal form of a problem, and the way back to what the user wrote."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cvxpy as cp

from rankmin.model.building import Model, Original, Removed, build
from rankmin.model.compiler import Compiler
from rankmin.model.evaluable import evaluable
from rankmin.model.normal_form import gathering, removal, sampling
from rankmin.model.normal_form.draft import Draft, variables_in
from rankmin.model.products import Convexified, Nonconvex
from rankmin.model.terms import Minimize, RankLimit, RankSum, distinct_terms

# Each is exact. Removals come first, since they bring together what the later steps look for.
_STEPS = (
    gathering.as_comparisons,
    gathering.gather_constraints,
    gathering.join_opposites,
    removal.substitute_definitions,
    removal.fold_epigraphs,
    gathering.gather_constraints,
    gathering.gather_sums,
    gathering.root_squares,
)
_MOST_NAMES = 5


@dataclass(frozen=True, eq=False)
class NormalForm:
    """A problem with the same terms, optimal value and bounds as the user's, in fewer variables.

    It holds for the present values of the Parameters outside the cost.
    """

    objective: Minimize
    bounds: list[RankLimit]
    draft: Draft
    original: Original
    convexified: Convexified | None = None

    @classmethod
    def of(
        cls,
        objective: Minimize,
        bounds: list[RankLimit],
        constraints: list[Any],
        samples: bool = False,
        convexified: Convexified | None = None,
    ) -> "NormalForm":
        """With `samples`, large variables of low rank keep only the entries that are read.

        `convexified` stands for a problem with products or 0/1 variables.
        """
        original, operands = Original(objective.minimized.cost, constraints), []
        if convexified is not None:
            objective, bounds = convexified.objective, convexified.bounds
            constraints, operands = convexified.constraints, convexified.nonconvex.expressions
        elif samples:
            parts, stated = sampling.with_sampled_variables((objective, bounds, constraints))
            (objective, bounds, constraints), original = parts, Original(original.cost, stated)
        sums = [objective.minimized, *(bound.excess for bound in bounds)]
        terms, cost = distinct_terms(objective, bounds), objective.minimized.cost
        draft = Draft(cost, [*(term.expression for term in terms), *operands], list(constraints))
        # A sampled matrix is tied to its entries by more than its term.
        for step in () if any(term.sampled for term in terms) else _STEPS:
            step(draft)
        if draft.rewrites:
            restated = {
                term.key: replace(term, expression=expression, written=term.as_written)
                for term, expression in zip(terms, draft.counted, strict=False)
            }
            priced, *limited = (tuple((w, restated[t.key]) for w, t in r.terms) for r in sums)
            objective = objective.with_minimized(RankSum(priced, draft.cost))
            bounds = [
                RankLimit(RankSum(weighted, ranks.rest))
                for weighted, ranks in zip(limited, sums[1:], strict=True)
            ]
        return cls(objective, bounds, draft, original, convexified)

    @cached_property
    def nonconvex(self) -> Nonconvex | None:
        if self.convexified is None:
            return None
        given = self.convexified.nonconvex
        return given.on(self.draft.counted[len(self.draft.counted) - len(given.expressions) :])

    @property
    def constraints(self) -> list[Any]:
        return self.draft.constraints

    def build(self, keep_smooth: bool, compiler: Compiler, implied: Any = ()) -> Model:
        """The model, which is verified on what the user wrote. `implied` constraints join it."""
        model = self.lowered(
            self.objective, self.bounds, [*self.constraints, *implied], keep_smooth, compiler
        )
        return self.as_written(model)

    def lowered(
        self,
        objective: Minimize,
        bounds: list[RankLimit],
        constraints: list[Any],
        keep_smooth: bool,
        compiler: Compiler,
    ) -> Model:
        """What `build` makes of a problem in these variables. It writes the removed ones too."""
        model = build(
            objective, bounds, constraints, keep_smooth, compiler, self._sources, self.nonconvex
        )
        return replace(model, removed=self._removed)

    def as_written(self, model: Model) -> Model:
        if not (self.draft.rewrites or self._sampled or self.convexified):
            return model
        cost, constraints = self.original
        restated = evaluable([cost, *constraints])
        original = Original(restated(cost), list(map(restated, constraints)))
        return replace(model, original=original)

    @cached_property
    def _sampled(self) -> list[cp.Variable]:
        """The user's variables that sampled matrices stand for."""
        matrices = (term.sampled for term in distinct_terms(self.objective, self.bounds))
        return [one.variable for one in matrices if one and one.variable is not None]

    @cached_property
    def _sources(self) -> list[cp.Variable]:
        """The variables that give the removed ones, and that may appear nowhere else."""
        gone = {id(variable) for variable, _ in self.draft.removed}
        held = variables_in(*(value for _, value in self.draft.removed))
        return [variable for variable in held if id(variable) not in gone]

    @cached_property
    def _removed(self) -> list[Removed]:
        twins = [] if self.convexified is None else self.convexified.twins
        if not (pairs := [*self.draft.removed[::-1], *twins]):
            return []
        ranges = removal.stated_ranges([v for v, _ in pairs], self.original.constraints)
        restated = evaluable([value for _, value in pairs])
        return [Removed(v, restated(value), *ranges[id(v)]) for v, value in pairs]

    def became(self, constraint: Any) -> list[Any]:
        """The rewrites that a constraint of the user's went through, in order."""
        held, path = {id(constraint)}, []
        for rewrite in self.draft.rewrites:
            if not held.isdisjoint(map(id, rewrite.before)):
                held |= set(map(id, rewrite.after))
                path.append(rewrite)
        return path

    def changes(self) -> list[str]:
        """What was done, in words."""
        names: dict[str, list[str]] = {}
        if self._sampled:
            names["kept only the entries that are read of"] = [v.name() for v in self._sampled]
        for rewrite in (rewrite for rewrite in self.draft.rewrites if rewrite.change.value):
            listed = names.setdefault(rewrite.change.value, [])
            listed += [] if rewrite.variable is None else [rewrite.variable.name()]
        return [
            f"{words} {len(listed)} variables"
            if len(listed) > _MOST_NAMES
            else f"{words} {', '.join(listed)}".strip()
            for words, listed in names.items()
        ]
