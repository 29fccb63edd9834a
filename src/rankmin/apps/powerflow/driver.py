"""`powerflow`: local solves on the voltages, and the bound of the SDP relaxation."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from rankmin.apps.common.run import Options, Run
from rankmin.apps.powerflow.angles import relaxed_and_restricted
from rankmin.apps.powerflow.answer import Dispatch
from rankmin.apps.powerflow.network import Network, as_network
from rankmin.core.program.chordal import EntryPattern
from rankmin.core.proofs.claims import Unboundedness, Witness
from rankmin.core.status import Status
from rankmin.core.threads import blas_threads
from rankmin.methods.nonlinear import uno
from rankmin.model.result import Result

State = tuple[np.ndarray, np.ndarray, np.ndarray]  # voltages' sizes and angles, and outputs

_TOLERANCE = 3e-7
_OUTPUT_ERROR = 1e-9  # per unit, in each output
_MOST_DENSE_BUSES = 60
_WITHOUT_UNO = "unopy is not installed, so a large grid may get a dearer dispatch, or none"


@blas_threads(1)
def powerflow(case: Any, **options: Unpack[Options]) -> Dispatch:
    """Find the cheapest dispatch that meets the AC equations and all limits, to 1e-6 per unit.

    Args:
        case: A MATPOWER case as a mapping: PYPOWER's, or from `rankmin.io.matpower.read_case`.
        **options: `method`, `seed`, `time_limit`, `solver`, `progress` and `executor`.

    Returns:
        The dispatch and the SDP bound. It is `optimal` if they meet to 2e-6, and `error` is the
        worst violation.
    """
    run, network = Run(**options), as_network(case)

    from rankmin.apps.powerflow.costs import cost_at

    relaxed, restricted = relaxed_and_restricted(network)
    share = 1.0 if run.automatic else 0.5
    result, state = _on_voltages(run, relaxed, share if restricted is None else share / 2)
    # Without some angle limits, a cost without end says nothing of the grid.
    proofs = [x for x in result.proofs if restricted is None or not isinstance(x, Unboundedness)]
    bound, infeasible = result.value_bound, result.status is Status.INFEASIBLE
    unmet = state is None or network.violation(*state) > _TOLERANCE
    if restricted is not None and unmet and not infeasible:
        result, state = _on_voltages(run, restricted, share)  # Its proofs are not about the grid.
    missed = state is None and len(network.bus) <= _MOST_DENSE_BUSES
    if (missed or not run.automatic) and not infeasible:
        result, state = _on_matrix(run, network, bound, state)
        # That problem may be a relaxation, and a cost without end in it says nothing of the grid.
        proofs += [proof for proof in result.proofs if not isinstance(proof, Unboundedness)]
    fields: dict[str, Any] = {"network": network, "stop_reason": result.stop_reason}
    witness = None
    if state is not None and (error := network.violation(*state)) <= _TOLERANCE:
        fields |= {"cost": result.value, "error": error} | _in_file_order(network, *state)
        idle = cost_at(network, 0.0)
        witness = Witness(1, result.value, _OUTPUT_ERROR * abs(cost_at(network, 1.0) - idle), idle)
    answer = Dispatch.ruled(run.journal, proofs, witness, **fields)
    if uno.is_installed() or answer.status in (Status.OPTIMAL, Status.INFEASIBLE):
        return answer
    return replace(answer, warnings=(*answer.warnings, _WITHOUT_UNO))


def _on_voltages(run: Run, network: Network, share: float) -> tuple[Result, State | None]:
    """The sparse lift, which has an entry of `V V^H` for each bus and each branch."""
    from rankmin.apps.powerflow.problem import FlowModel
    from rankmin.model.cells import LiftedCells
    from rankmin.model.hooks import Hooks
    from rankmin.model.terms import Minimize

    count, (start, end) = len(network.bus), network.ends
    cells = LiftedCells(EntryPattern.of(count, start, end, is_complex=True))
    stated = FlowModel(network, cells.variable[:count], cells.entries(start, end))

    def read() -> State:
        voltage = np.asarray(cells.vector)
        return np.abs(voltage), network.angles(voltage), stated.output

    hooks = Hooks(
        [cells.start(_flat(network))], accept=lambda _: network.violation(*read()) <= _TOLERANCE
    )
    problem = cells.problem(Minimize(stated.cost), stated.constraints)
    result = run.solve(problem, share, hooks=hooks, method=run.method if run.automatic else "auto")
    return result, read() if result.status.verified else None


def _on_matrix(
    run: Run, network: Network, bound: float | None, near: State | None
) -> tuple[Result, State | None]:
    """The whole matrix `V V^H`, which any method can search."""
    from rankmin.apps.powerflow.problem import FlowModel
    from rankmin.model.hooks import Hooks
    from rankmin.model.lift import Lift
    from rankmin.model.terms import Minimize

    lift = Lift(len(network.bus), complex=True, homogeneous=True)
    stated = FlowModel(network, lift.moduli, lift.outer[tuple(network.ends)])
    starts = [lift.start(_flat(network))]
    if near is not None:
        sizes, angles, output = near
        powers = {stated.active: output.real, stated.reactive: output.imag}
        starts.insert(0, lift.start(sizes * np.exp(1j * angles)) | powers)

    def read() -> State:
        voltage = np.asarray(lift.value)
        return np.abs(voltage), network.angles(voltage), stated.output

    hooks = Hooks(
        starts, value_bound=bound, accept=lambda _: network.violation(*read()) <= _TOLERANCE
    )
    result = run.solve(lift.problem(Minimize(stated.cost), stated.constraints), hooks=hooks)
    return result, read() if result.status.verified else None


def _flat(network: Network) -> np.ndarray:
    return np.mean(network.bus[:, 11:13], axis=1) + 0j


def _in_file_order(
    network: Network, sizes: np.ndarray, angles: np.ndarray, output: np.ndarray
) -> dict[str, np.ndarray]:
    voltages, powers = np.zeros((2, len(network.buses))), np.zeros((2, len(network.generators)))
    voltages[:, network.buses] = sizes, np.degrees(angles)
    generated, carried = np.split(network.base * output, [len(network.gen)])
    powers[:, network.generators] = generated.real, generated.imag
    columns = (*voltages, *powers, network.dc.in_file_order(carried))
    return dict(zip(("vm", "va", "pg", "qg", "dcline"), columns, strict=True))
