"""A conic solver's own settings, which travel with its name."""

from collections.abc import Mapping
from typing import Any

import clarabel
import numpy as np
import scs
from scipy import sparse

from rankmin.errors import InputError


class ConfiguredSolver(str):
    """A solver's name, with settings that replace ours."""

    options: dict[str, Any]


def options_of(solver: str) -> dict[str, Any]:
    return solver.options if isinstance(solver, ConfiguredSolver) else {}


def with_options(solver: str | None, options: Any) -> str | None:
    """Without a name, the settings choose the solver that knows them."""
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f"solver_options must be a dict of settings, not {options!r}")
    if not options:
        return solver
    refusals = []
    for name in [solver] if solver else ["CLARABEL", "SCS"]:
        configured = ConfiguredSolver(name)
        configured.options = dict(options)
        if name == "SCS" and "eps" in options:  # CVXPY's name for both tolerances
            eps = configured.options.pop("eps")
            configured.options = {"eps_abs": eps, "eps_rel": eps} | configured.options
        try:
            _try_out(name, configured.options)
        except Exception as error:  # each solver has errors of its own
            given = ", ".join(map(str, configured.options))
            refusals.append(f"given {given}, {name} says: {error}")
        else:
            return configured
    raise InputError(f"solver_options were refused; {'; '.join(refusals)}")


def _try_out(name: str, options: dict[str, Any]) -> None:
    """On one unknown, so that a mistake shows even if the search needs no conic solve."""
    A, one = sparse.csc_matrix([[-1.0]]), np.ones(1)
    if name == "SCS":
        scs.SCS({"A": A, "b": one, "c": one}, {"l": 1}, **(options | {"verbose": False}))
    elif name == "CLARABEL":
        settings = clarabel.DefaultSettings()
        for key, value in options.items():
            setattr(settings, key, value)
        clarabel.DefaultSolver(0 * A, one, A, one, [clarabel.NonnegativeConeT(1)], settings)
    else:
        import cvxpy as cp

        x = cp.Variable()
        cp.Problem(cp.Minimize(x), [x >= 0]).solve(name, **(options | {"verbose": False}))
