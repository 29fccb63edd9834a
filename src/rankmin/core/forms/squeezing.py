"""Lower a rank by degrees, where cutting it off would throw the point too far.

Minimizes the residual's square plus a rising weight on the sum of the surplus singular values, the
truncated nuclear norm of Hu et al. (2013).
"""

import numpy as np

from rankmin.core.arrays import Array, peak
from rankmin.core.clock import Clock
from rankmin.core.forms.factored import Factored
from rankmin.core.forms.form import Augmentation, Augmented, State
from rankmin.core.optimizers.levenberg_marquardt import LevenbergMarquardt


def squeeze(form: Factored, state: State, ranks: Array, clock: Clock) -> State:
    """Press the singular values beyond `ranks` towards zero by stages, staying nearly feasible."""
    stepper = LevenbergMarquardt(clock)
    wanted = form.program.by_block(ranks)

    def surplus(state: State) -> list[Array]:
        return [
            np.where(f.leading(kept), 0.0, f.values)
            for f, kept in zip(state.spectra, wanted, strict=True)
        ]

    first = max(map(peak, surplus(state)), default=0.0)
    if first == 0:
        return state
    tails = tuple(f.with_values(v) for f, v in zip(state.spectra, surplus(state), strict=True))
    change = form.A @ form.cells(tails, np.zeros(len(state.free)))
    force = 2e-3 * float(change @ change) / sum(np.sum(tail.values**2) for tail in tails) * first
    for _ in range(8 if force > 0 else 0):
        pull = tuple(
            np.where(f.leading(kept), 0.0, force)
            for f, kept in zip(state.spectra, wanted, strict=True)
        )
        for _ in range(6):
            state, merit, fall = stepper.step(
                Augmented(form, clock, Augmentation(pull=pull)), state, force, 0.01 * force
            )
            if fall < 0.03 * merit:
                break
        if max(map(peak, surplus(state))) < 0.02 * first:
            break
        force *= 3
    return state
