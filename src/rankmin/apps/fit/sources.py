"""From any linear model to the response that `fit` reduces, and the part that it keeps."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from rankmin.apps.common.arguments import as_array
from rankmin.apps.fit.response import MOST_MODEL_STATES, Response, as_response, pole_grid
from rankmin.apps.fit.sampling import adaptive_response, without_tail
from rankmin.errors import InputError
from rankmin.lti.descriptor import Descriptor
from rankmin.lti.model_fields import as_whole_system, field_name, stated, with_fields, without_mass
from rankmin.lti.parts import split_unstable, to_continuous, unwarped, warped
from rankmin.lti.systems import System, is_system

Band = tuple[float, float]

_FEWEST_IN_BAND = 100
_MOST_NONZEROS = 20_000_000
_AGREEMENT, _ROUGH_AGREEMENT = 1e-7, 1e-3
_GIVE_BAND = "name the frequencies that matter with --band LOW,HIGH (band= in Python)"
_IMPROPER = f"the model is improper: its gain grows without bound with frequency; {_GIVE_BAND}"


def as_band(band: Any) -> Band | None:
    """Check a user's pair of frequencies."""
    if band is None:
        return None
    ends = as_array(band, "band").ravel()
    if len(ends) != 2 or not 0 <= ends[0] < ends[1]:
        raise InputError("band must be two frequencies, LOW,HIGH, with 0 <= LOW < HIGH")
    return float(ends[0]), float(ends[1])


def response_in(band: Band | None, data: Any, response: Any = None) -> Response:
    """Whatever `fit` accepts as its first two arguments, in a band or at all frequencies."""
    if response is None:
        if isinstance(data, tuple | list) and 3 <= len(data) <= 5:
            return response_of_fields(dict(zip((*"ABCD", "dt"), data, strict=False)), band)
        if isinstance(data, Mapping):
            return response_of_fields(data, band)
        if is_system(data) and not hasattr(data, "omega"):
            return _of_object(data, band)
    found = as_response(data, response)
    if band is None:
        return found
    if found.model is None:
        return found.within(*band)
    inside = _in_band(found.model, band)
    return replace(found, omega=inside.omega, values=inside.values, noise=inside.noise, model=None)


def describes_model(fields: Mapping[Any, Any]) -> bool:
    """Whether these are a model's matrices. A circuit, which has E, may leave out C."""
    names = set(map(field_name, fields))
    return names >= set("ABC") or names >= set("ABE")


def response_of_fields(fields: Mapping[Any, Any], band: Band | None) -> Response:
    """That of a model given as `A`, `B`, `C` and perhaps `D`, `E` and `dt`."""
    if not describes_model(fields):
        raise InputError("a model needs A, B and C; a circuit with E may leave out C")
    A, B, C = (stated(fields, key) for key in "ABC")
    large = max(getattr(A, "shape", ()), default=0) > MOST_MODEL_STATES
    if A is None or (stated(fields, "E") is None and not large):
        A, B, C = (np.zeros((0, 0)) if x is None else x for x in (A, B, C))
        system = with_fields(System.of(A, B, C, stated(fields, "D", "D22")), fields)
        return _of_system(system, band)
    model = Descriptor.of(fields)
    found = _of_large(model, band) if model.order > MOST_MODEL_STATES else _of_small(model, band)
    if C is None:
        return _noted(found, "the model has no C, so C is B transposed, as is usual for a circuit")
    return found


def _of_object(source: Any, band: Band | None) -> Response:
    matrix = getattr(source, "A", None)
    if getattr(source, "E", None) is not None or scipy.sparse.issparse(matrix):
        names = (name for name in dir(source) if name[0] != "_")
        fields = {name: x for name in names if not callable(x := getattr(source, name, None))}
        return response_of_fields(fields, band)
    if matrix is None and (model := _improper_transfer(source)) is not None:
        if band is None:
            raise InputError(_IMPROPER)
        return _sampled_whole(model, band)
    return _of_system(as_whole_system(source), band)


def _improper_transfer(source: Any) -> Descriptor | None:
    """A descriptor form of a transfer matrix, if a numerator outgrows its denominator."""
    source = source.to_tf() if hasattr(source, "gain") and hasattr(source, "to_tf") else source
    if not hasattr(source, "num"):
        return None
    tops, bottoms = source.num, source.den
    if not hasattr(source, "ninputs"):
        tops = [[row] for row in np.atleast_2d(tops)]
        bottoms = [[bottoms]] * len(tops)
    shape = (len(tops), len(tops[0]))
    entries = [
        (i, j, np.trim_zeros(tops[i][j], "f"), np.trim_zeros(bottoms[i][j], "f"))
        for i, j in np.ndindex(shape)
    ]
    if all(len(top) <= len(bottom) for _, _, top, bottom in entries):
        return None
    masses, forces, B, C = [], [], [], []
    for i, j, top, bottom in entries:
        # The states are 1, s, s^2, ... times u / denominator.
        size = max(len(top), len(bottom))
        top, bottom = (np.pad(x[::-1], (0, size - len(x))) for x in (top, bottom))
        masses.append(np.diag(np.r_[np.ones(size - 1), 0]))
        forces.append(np.vstack([np.eye(size - 1, size, 1), -bottom]))
        B.append(np.outer(np.eye(size)[-1], np.eye(shape[1])[j]))
        C.append(np.outer(np.eye(shape[0])[i], top))
    E, A = (scipy.sparse.csc_array(scipy.sparse.block_diag(x)) for x in (masses, forces))
    dt = float(source.dt) if source.dt else None
    return Descriptor(E, A, np.vstack(B), np.hstack(C), np.zeros(shape), dt)


def _of_system(system: System, band: Band | None) -> Response:
    if system.order > MOST_MODEL_STATES:
        return _of_large(Descriptor.of(vars(system)), band)
    stable, kept = split_unstable(system)
    found = Response.of_model(stable) if band is None else _in_band(stable, band)
    return _keeping(found, kept, system.order - stable.order, system.dt)


def _in_band(stable: System, band: Band) -> Response:
    low, high = _warped_band(band, stable.dt)
    grid = pole_grid(to_continuous(stable).poles)
    even = (np.geomspace if low else np.linspace)(low, high, _FEWEST_IN_BAND)
    omega = np.union1d(grid[(low < grid) & (grid < high)], even)
    return Response.sampled(unwarped(omega, stable.dt), stable)


def _warped_band(band: Band, dt: float | None) -> Band:
    if dt is None:
        return band
    top = (1 - 1e-6) * np.pi / dt
    if band[0] >= top:
        raise InputError(f"the band lies above the Nyquist frequency, {np.pi / dt:.6g} rad/s")
    low, high = warped(np.minimum(band, top), dt)
    return low, high


def _of_small(model: Descriptor, band: Band | None) -> Response:
    """By way of a proper form, if one exists and agrees with the equations as they were given."""
    explicit = None
    with suppress(InputError):  # E may well be invertible
        A, B = without_mass({"E": model.E}, model.A.toarray(), model.B)
        explicit = System(A, B, model.C, model.D, model.dt)
    if explicit is not None:
        return _of_system(explicit, band)
    try:
        system = model.proper_form()
    except np.linalg.LinAlgError:
        model.factored(complex(0.3, 1) * model.speed)  # names a singular pencil
        fault = f"round-off spoils the removal of the algebraic equations; {_GIVE_BAND}"
    else:
        if system is not None and _agrees(system, model):
            return _of_system(system, band)
        fault = f"the model is improper, or too near to that for round-off; {_GIVE_BAND}"
        fault = _IMPROPER if system is None else fault
    if band is None:
        raise InputError(fault)
    return _sampled_whole(model, band)


def _agrees(system: System, model: Descriptor) -> bool:
    sizes = np.abs(system.poles)
    top = sizes.max(initial=0) or model.speed
    low = sizes[sizes > _AGREEMENT * top].min(initial=top)
    points = np.geomspace(low, 100 * top, 12) * np.exp(1.2j)
    given, noise = map(np.array, zip(*map(model.evaluate, points), strict=True))
    # With a high index, the equations themselves lose digits at high frequencies.
    allowed = np.clip(
        100 * noise, *np.multiply([_AGREEMENT, _ROUGH_AGREEMENT], np.abs(given).max())
    )
    return bool((np.abs(system.evaluate(points) - given).max(axis=(1, 2)) <= allowed).all())


def _sampled_whole(model: Descriptor, band: Band) -> Response:
    low, high = _warped_band(band, model.dt)
    found = _sampled_band(model, low, high, 1e-9 * high, np.zeros(0), at_rest=not low)
    return _noted(
        replace(found, dt=model.dt),
        f"the error is checked on {len(found.omega)} samples in the band, and not at all "
        "frequencies; the poles of the given model are not examined, and none is kept",
    )


def _sampled_band(
    model: Descriptor, low: float, high: float, slowest: float, seeds: np.ndarray, at_rest: bool
) -> Response:
    low = low or min(slowest, high / 100)
    seeds = np.r_[seeds[(low < seeds) & (seeds < high)], np.geomspace(low, high, 20)]
    return adaptive_response(model, low, high, np.r_[0, seeds] if at_rest else seeds)


def _of_large(model: Descriptor, band: Band | None) -> Response:
    if model.A.nnz > min(_MOST_NONZEROS, model.order**2 / 10):
        raise InputError(
            f"the model has {model.order} states, past the limit of {MOST_MODEL_STATES} for a "
            "dense A; give it in a sparse form with E, or sample its response and fit that"
        )
    rest, kept, poles = model.split_slow()
    if model.dt is not None:
        poles = 2 / model.dt * (poles - 1) / (poles + 1)
    speed = model.speed if model.dt is None else 10 / model.dt
    slowest, seeds = np.abs(poles).min(initial=speed) / 1e3, poles.imag[poles.imag > 0]
    slowest = slowest if len(poles) else 1e-12 * speed
    low, high = (0.0, 1e3 * speed) if band is None else _warped_band(band, model.dt)
    found = _sampled_band(rest, low, high, slowest, seeds, at_rest=not low and kept is None)
    if band is None and model.dt is None:
        below = found.gains[found.omega <= high / 10]
        if found.gains[-1] > 3 * below.max():
            raise InputError(_IMPROPER)
        found = without_tail(found)
    return _noted(
        _keeping(found, kept, kept.order if kept else 0, model.dt),
        f"the model has {model.order:,} states, so the error is checked on {len(found.omega)} "
        "samples, and not at all frequencies; only its slowest poles are tested for stability",
    )


def _keeping(found: Response, kept: System | None, split: int, dt: float | None) -> Response:
    """With what is left of the `split` states that are not stable."""
    found = replace(found, dt=dt, kept=kept if kept and kept.order else None)
    if hidden := split - (kept.order if kept else 0):
        return _noted(
            found,
            f"states that are not stable, and that the inputs do not reach or the outputs do not "
            f"see, are left out: {hidden}",
        )
    return found


def _noted(response: Response, note: str) -> Response:
    return replace(response, notes=(*response.notes, note))
