"""The checked statement: one band, from arrays, tables, responses, systems and requirements."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rankmin.apps.common.arguments import as_array, as_count, as_number
from rankmin.apps.realize.band import MOST_VALUES, Band, check_size
from rankmin.apps.realize.requirements import StepRequirements
from rankmin.errors import InputError
from rankmin.lti.model_fields import as_whole_system
from rankmin.lti.systems import System, as_system, is_system

POSITIONS = ("sample", "output", "input")


def stated_band(
    lower: Any,
    upper: Any,
    response: str,
    within: Any,
    samples: int | None,
    hold: bool,
    dt: float | None,
    asked: StepRequirements,
) -> tuple[Band, float, np.ndarray]:
    """The band on the response without its feedthrough, the sample time, and that feedthrough."""
    if dt is not None and not as_number(dt, "dt"):
        raise InputError("dt must be more than 0; the system is discrete")
    if response not in ("step", "impulse"):
        raise InputError(f"response must be 'step' or 'impulse', not {response!r}")
    band, impulse, direct = None, response == "impulse", np.zeros(())
    if within is not None:
        if lower is None or upper is not None:
            raise InputError("within needs one response or system to follow, and no upper bounds")
        band, dt, direct = _around(lower, within, impulse, samples, dt)
    elif lower is not None or upper is not None:
        band = _between(lower, upper, impulse)
    if samples is not None and (band is None or as_count(samples, "samples") != band.samples):
        raise InputError("samples counts the samples of a system to follow; leave it out")
    if hold and band is None:
        raise InputError("hold continues bounds that are given by samples, and there are none")
    dt = float(dt or 1.0)
    band = _joined(band.held() if band and hold else band, asked, dt, direct)
    return band, dt, direct + np.zeros(band.ports)


def _joined(band: Band | None, asked: StepRequirements, dt: float, direct: np.ndarray) -> Band:
    if band is None:
        if not asked.relative:
            raise InputError(
                "nothing is specified; give bounds, or requirements such as a settling time"
            )
        return asked.band(dt, None, 1)
    if asked.relative:
        band &= asked.band(dt, band.ports, band.samples).raised(-direct)
    elif asked.slew_rate is not None:
        slew = asked.band(dt, band.ports, band.samples)
        # With nothing else asked of later samples, neither is this.
        slew.impulse[:, -1] = slew.impulse[:, -1] if band.endless else band.impulse[:, -1]
        band &= slew
    check_size(band.samples - 2, band.ports)
    return band


def _between(lower: Any, upper: Any, impulse: bool) -> Band:
    """Bounds as two arrays, or as one table. NaN, None and infinity are no bound."""
    if upper is None and isinstance(lower, pd.DataFrame | Mapping):
        lower, upper = _from_table(lower)
    given = {"lower": lower, "upper": upper}
    sides = {name: _bounds(side, name) for name, side in given.items() if side is not None}
    if upper is None and sides["lower"].shape[1:] == (2,):
        sides = dict(zip(given, sides["lower"].T, strict=True))
    try:
        low, high = np.broadcast_arrays(*(sides.get(name, np.nan) for name in given))
    except ValueError:
        low = high = np.zeros(())
    if len({side.shape for side in sides.values() if side.ndim}) != 1 or low.ndim > 3:
        shapes = " and ".join(str(side.shape) for side in sides.values())
        raise InputError(
            "the bounds must have one shape, (samples,) or (samples, outputs, inputs), "
            f"not {shapes}"
        )
    low, high = (side.reshape(*side.shape, *[1] * (3 - side.ndim)) for side in (low, high))
    check_size(len(low), low.shape[1:])
    if (crossed := (low > high) | (low == np.inf) | (high == -np.inf)).any():
        place = tuple(np.argwhere(crossed)[0])
        raise InputError(
            f"at sample {place[0] + 1} no number lies between the lower bound {low[place]:g} and "
            f"the upper bound {high[place]:g}; correct one, or leave it empty"
        )
    band = Band.free(len(low), low.shape[1:])
    bounds = band.impulse if impulse else band.step
    bounds[:, :-1] = np.fmax(low, -np.inf), np.fmin(high, np.inf)
    return band


def _around(
    target: Any, within: Any, impulse: bool, samples: int | None, dt: float | None
) -> tuple[Band, float | None, np.ndarray]:
    """A band of half-width `within` about a response or a system's, and the sample time.

    A system's feedthrough takes no state. It is left out of the band, and returned last.
    """
    within, direct = as_number(within, "within"), np.zeros(())
    if isinstance(target, tuple | System) or is_system(target):
        system = _sampled(as_whole_system(target), dt)
        if samples is None:
            raise InputError(
                "give samples, the number of samples of the system's response to match"
            )
        check_size(as_count(samples, "samples", least=1), system.D.shape)
        response, dt, direct = system.markov(samples), system.dt, system.D
        response = response if impulse else response.cumsum(axis=0)
    else:
        response = target
    response = as_array(response, "the response", missing=True)
    return _between(response - within, response + within, impulse), dt, direct


def _sampled(system: System, dt: float | None) -> System:
    if system.dt is not None:
        if dt not in (None, system.dt):
            raise InputError(f"the system has the sample time {system.dt}; leave out dt")
        return system
    if dt is None:
        raise InputError("the system is continuous; give dt, the sample time")
    if not system.order:
        return replace(system, dt=dt)
    return as_system(system.to_scipy().to_discrete(dt))


def _bounds(side: Any, name: str) -> np.ndarray:
    """As `as_array`, but infinite entries stay."""
    try:
        entries = np.array(side, dtype=object)
        above, below = (np.asarray(entries == end, bool) for end in (np.inf, -np.inf))
    except (TypeError, ValueError):
        return as_array(side, name, missing=True)
    if not (above | below).any():
        return as_array(side, name, missing=True)
    finite = as_array(np.where(above | below, 0.0, entries), name, missing=True)
    return np.where(above, np.inf, np.where(below, -np.inf, finite))


def _from_table(table: Any) -> tuple[np.ndarray, np.ndarray]:
    """Rows in the order of the samples, unless a column numbers them."""
    columns = {str(name).strip().lower(): table[name] for name in table}
    sides = {name: _bounds(columns[name], name) for name in ("lower", "upper") if name in columns}
    if not sides:
        raise InputError(f"the table needs a column lower or upper; it has {', '.join(columns)}")
    if columns.keys().isdisjoint(POSITIONS):
        return sides.get("lower", np.array(np.nan)), sides.get("upper", np.array(np.nan))
    try:
        rows = pd.DataFrame(sides | {k: _numbers(columns[k], k) for k in POSITIONS if k in columns})
    except InputError:
        raise
    except ValueError:
        raise InputError("the columns of the table must have one length") from None
    rows = rows.assign(**{name: 0 for name in POSITIONS[1:] if name not in rows})
    if "sample" not in rows:
        rows["sample"] = rows.groupby(["output", "input"]).cumcount()
    places = rows[list(POSITIONS)]
    if (twice := places.duplicated()).any():
        sample = places["sample"][twice].iloc[0] + 1
        raise InputError(f"sample {sample} is given twice; keep one row, or add output and input")
    shape = tuple(places.max() + 1)
    check_size(shape[0], shape[1:])
    bounds = np.full((2, *shape), np.nan)
    bounds[:, *places.to_numpy().T] = rows.reindex(columns=["lower", "upper"]).to_numpy().T
    return bounds[0], bounds[1]


def _numbers(column: Any, name: str) -> np.ndarray:
    """Positions from 0, of a column that counts from 1."""
    numbers = as_array(column, name)
    if (bad := (numbers < 1) | (numbers > MOST_VALUES) | (numbers % 1 != 0)).any():
        raise InputError(
            f"the column {name} must hold whole numbers from 1 to {MOST_VALUES:,}, "
            f"not {numbers[bad][0]:g}"
        )
    return numbers.astype(int) - 1
