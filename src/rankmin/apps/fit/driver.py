"""`fit`: from its arguments, through the search over orders, to the answer."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from rankmin.apps.common.arguments import as_vector, tol_or_rank
from rankmin.apps.common.orders import OrderSearch
from rankmin.apps.common.run import Options, Run
from rankmin.apps.fit.answer import Fit, past_the_limit
from rankmin.apps.fit.delay import advanced, best_delay, checked_delay, in_seconds
from rankmin.apps.fit.entries import chosen
from rankmin.apps.fit.problem import MOST_STATES, FitProblem
from rankmin.apps.fit.sources import as_band, response_in
from rankmin.apps.fit.weights import as_weights, weights_within
from rankmin.apps.fit.whole import continuous, describe_whole, free_order, with_kept_states
from rankmin.core.clock import Clock
from rankmin.core.threads import blas_threads
from rankmin.errors import InputError
from rankmin.methods.settings import checked_switch

_LEAST_TOL = 1e-13
_DELAY_SHARE = 0.4  # of the time limit, for finding the delay


@blas_threads(1)
def fit(
    data: Any,
    response: Any = None,
    *,
    tol: float | None = None,
    rank: int | None = None,
    poles: Any = None,
    scattering: bool = False,
    parameter: str | None = None,
    z0: Any = None,
    weights: Any = None,
    band: Any = None,
    exact_dc: bool = False,
    dc: Any = None,
    passive: bool = False,
    delay: float | str | None = None,
    entries: Any = None,
    pairs: Any = None,
    **options: Unpack[Options],
) -> Fit:
    """Find the real, stable, continuous model with the fewest states that matches a response.

    At every frequency, `norm2(H(jw) - G) <= tol * max(norm2(G))`.

    Args:
        data: Frequencies in rad/s. Or, with no `response`: a scikit-rf `Network`, python-control
            frequency data, or a model to reduce: a system, `(A, B, C, D, dt)`, or a mapping with
            such keys and perhaps `E`. Its unstable part and its sample time are kept.
        response: Complex values of shape (frequencies,) or (frequencies, outputs, inputs), or a
            system to sample.
        tol: The error allowed, as a share of the largest gain of the data.
        rank: In place of `tol`, the order at which to find the least error.
        poles: The only poles that the model may use, in rad/s; conjugates are implied. Each may
            be used once for every rank of its residue. By default the poles are free.
        scattering: Take the response for S-parameters, and report passivity. A `Network` is.
        parameter: Which network parameters an array holds: `s`, `y`, `z`, `g` or `h`.
        z0: The reference impedance in ohms, for all ports or for each. S-parameters that state
            another are renormalized to it.
        weights: Factors on the error, so that it must be within `tol / weights`: one for each
            frequency, rows of a frequency in rad/s and a weight to interpolate, or a function of
            the frequencies. `"relative"` measures each error against the gain there.
        band: The lowest and the highest frequency that count, in rad/s.
        exact_dc: Meet the value at frequency 0 exactly. The data must have one.
        dc: For data without one, the real value at frequency 0. It joins them, and is met exactly.
        passive: Admit only models that are passive at every frequency: of gain 1 or less for
            S-parameters, and positive real for the others.
        delay: Seconds, or `"auto"`. The answer is `exp(-s * delay)` times the model, and the delay
            costs no states.
        entries: Fit only these, as `"S21,S11"` or `["Sdd21"]`.
        pairs: Ports to combine into differential pairs, as `"1-3,2-4"` or `[(1, 3), (2, 4)]`.
        **options: `method`, `seed`, `time_limit`, `solver`, `progress` and `executor`.

    Returns:
        The model, its error on the data, a proved bound on the order, and its peak gain.
    """
    run = Run(**options)
    tol, rank = tol_or_rank(tol, rank)
    if tol is not None and tol < _LEAST_TOL:
        raise InputError(f"tol must be {_LEAST_TOL:g} or more; round-off alone is about that large")
    if rank is not None and rank > MOST_STATES:
        raise InputError(f"rank is {rank}, past the limit of {MOST_STATES} states")
    passive = checked_switch(passive, "passive")
    given = None if poles is None else _upper_poles(poles)
    band = as_band(band)
    sampled = response_in(band, data, response).labelled("s" if scattering else None)
    sampled = chosen(sampled.labelled(parameter, z0), entries, pairs)
    if passive and sampled.part is not None:
        raise InputError(
            "passivity is a property of a whole network, and a bound on some of its entries does "
            "not make it passive; leave out --passive or --entries"
        )
    listed = None if weights is None or response is None else as_vector(data, "the frequencies")
    if listed is not None and band is not None:
        weights, listed = weights_within(weights, listed, sampled)
    rank = free_order(sampled, rank, passive=passive, poles=poles, dc=dc)
    whole = sampled if dc is None else sampled.with_dc(dc)
    if weights is not None:
        # A system is then matched on its grid, where the weights are known.
        weights = as_weights(weights, whole if isinstance(weights, str) else sampled, listed)
        weights = np.pad(weights, (len(whole.omega) - len(weights), 0), "edge")
    sampled = whole if weights is None else replace(whole, model=None)
    exact_dc = checked_switch(exact_dc, "exact_dc") or dc is not None
    if exact_dc and sampled.omega[0] > 0:
        raise InputError(
            f"exact_dc needs a value at frequency 0, and the data begin at "
            f"{sampled.omega[0] / (2 * np.pi):.4g} Hz; give it with --dc (dc= in Python)"
        )
    seconds = checked_delay(delay, sampled, passive)
    if isinstance(seconds, str):
        seconds = best_delay(
            sampled, tol, rank, given, weights, Clock(run.clock.share(_DELAY_SHARE))
        )
    rest = advanced(sampled, seconds)
    problem = FitProblem(continuous(rest), tol, rank, given, run.clock, weights, exact_dc, passive)
    search = OrderSearch(problem, run, problem.order)
    fields: dict[str, Any] = {"response": sampled, "tol": tol, "weights": weights, "delay": seconds}
    if problem.out_of_reach:
        search.bounds += filter(None, problem.bounds(search))
        fields |= past_the_limit(search.lowest)
    else:
        search.solve()
    if search.nearest is not None:
        fields["error"] = search.nearest.error
    if search.best is not None:
        fields |= describe_whole(problem.system(search.best.model), rest, tol, weights, seconds)
    proofs, witness = with_kept_states(sampled, search.proofs, search.witness)
    answer = Fit.ruled(run.journal, proofs, witness, **fields)
    if answer.bound_reason and (seconds or isinstance(delay, str)):
        reason = f"{answer.bound_reason}, at a delay of {in_seconds(seconds)}"
        return replace(answer, bound_reason=reason)
    return answer


def _upper_poles(poles: Any) -> np.ndarray:
    """Each real pole and each pair once."""
    poles = as_vector(poles, "poles", allow_complex=True).astype(complex)
    if (unstable := poles[poles.real >= 0]).size:
        raise InputError(f"the pole {unstable[0]:g} is not stable; real parts must be negative")
    height = np.where(np.abs(poles.imag) > 1e-12 * np.abs(poles), np.abs(poles.imag), 0)
    upper = poles.real + 1j * height
    repeats = np.abs(upper[:, None] - upper) <= 1e-12 * np.abs(upper)
    return upper[~np.tril(repeats, -1).any(axis=1)]
