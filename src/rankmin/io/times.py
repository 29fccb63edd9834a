"""The times that label a series: a skipped one is a gap, and uneven ones are worth a note."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rankmin.io.grid import quoted
from rankmin.io.records import DATE, Records

_NAME_OF_TIMES = re.compile(
    r"(year|date|datetime|time|timestamp|day|week|month|sample|step|[tkn])(_m?s| ?[(\[].*)?",
    re.IGNORECASE,
)
_DAYS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%d-%m-%Y", "%d-%b-%Y"),
    *("%d.%m.%y", "%m/%d/%y", "%d/%m/%y", "%d-%b-%y", "%d %b %Y", "%b %d, %Y"),
)
_HOURS = ("%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p")
_FORMATS = (
    *_DAYS,
    *("%Y-%m", "%YM%m", "%Y-M%m", "%m/%Y", "%b %Y", "%b-%y", "%Y %b", "%B %Y"),
    *_HOURS,
    *(f"{day} {hour}" for day in _DAYS for hour in _HOURS),
    "ISO8601",
)
_QUARTER = re.compile(r"(\d{4})([- ]?Q)([1-4])")
_JITTER = 0.25  # of a step: a logger's clock, or a day that summer time shortens
_MOST_GROWTH = 4


@dataclass(frozen=True)
class Timeline:
    """Times as numbers, and the way back from a number to a label."""

    ticks: np.ndarray
    label: Callable[[float], str]
    weekdays: bool = False

    def places(self) -> np.ndarray | None:
        """The place of each time on an even grid; None if they lie on none."""
        steps = np.diff(self.ticks) * np.sign(self.ticks[-1] - self.ticks[0])
        if not (steps > 0).all():
            return None
        steps = steps / np.median(steps[steps < 1.7 * steps.min()])
        counts = np.round(steps)
        even = (abs(steps - counts) <= _JITTER).all() and 2 * (counts == 1).sum() >= len(counts)
        if not even or counts.sum() > _MOST_GROWTH * len(counts) + 10:
            return None
        return np.r_[0, np.cumsum(counts)].astype(int)


def time_labels(
    records: Records, rows: list[str] | None = None, heading: str = "", used: Collection[int] = ()
) -> tuple[list[str] | None, str]:
    """What tells the times, with its name: the `rows`' labels, or a column that is not `used`.

    A date and a time of day in two columns are joined.
    """
    names = records.names or [""] * records.width
    found = [(rows, heading)] if rows and _tells_time(rows[0], heading) else []
    for k, name in enumerate(names):
        # A column k or n may as well be a measurement, unless it comes first.
        vague = name.lower() in ("k", "n") and (k > 0 or rows)
        if k not in used and not vague and _tells_time(records.grid.text(0, k), name):
            found.append((records.texts(k), name))
    days = [texts for texts, _ in found if DATE.match(texts[0]) and ":" not in texts[0]]
    hours = [texts for texts, _ in found if re.match(r"\d\d?:", texts[0])]
    if days and hours:
        return [f"{day} {hour}" for day, hour in zip(days[0], hours[0], strict=True)], ""
    dated = [column for column in found if DATE.match(column[0][0])]
    return next(iter(dated + found), (rows, heading))


def _tells_time(first: str, name: str) -> bool:
    return bool(DATE.match(first) or _QUARTER.fullmatch(first) or _NAME_OF_TIMES.fullmatch(name))


def spaced_labels(
    labels: list[str], heading: str, keep: bool | None, name: str, notes: list[str]
) -> tuple[list[str], np.ndarray] | None:
    """The labels with the skipped times among them, and the places of the given ones.

    None if no time is skipped. With `keep`, weekends count as skipped too.
    """
    if keep is False or len(labels) < 3:
        return None
    readings = [(line, line.places()) for line in _timelines(labels, heading, bool(keep))]
    even = [(line, places) for line, places in readings if places is not None]
    if not even:
        if readings:
            notes.append(f"{name}: the times are not evenly spaced, but the rows were read as such")
        return None
    line, places = min(even, key=lambda reading: reading[1][-1])
    if line.weekdays:
        notes.append(f"{name} has only weekdays, so weekends are not gaps (else --keep-empty)")
    if places[-1] < len(labels):
        return None
    given = dict(zip(places.tolist(), labels, strict=True))
    ticks = np.interp(np.arange(places[-1] + 1), places, line.ticks)
    return [given.get(k) or line.label(tick) for k, tick in enumerate(ticks)], places


def skipped_times(full: list[str], places: np.ndarray) -> str:
    """How many times are skipped and where, for a message."""
    first = places[np.argmax(np.diff(places) > 1)] + 1
    return f"skips {len(full) - len(places)} time(s), from {quoted(full[first])}"


def _timelines(labels: list[str], heading: str, weekends: bool) -> Iterator[Timeline]:
    """Each way to read the labels as times: 01/02/2024 has two."""
    quarters = [found for label in labels if (found := _QUARTER.fullmatch(label))]
    if len(quarters) == len(labels):
        ticks, mark = np.array([4 * int(q[1]) + int(q[3]) - 1 for q in quarters]), quarters[0][2]
        yield Timeline(ticks, lambda tick: f"{round(tick) // 4}{mark}{round(tick) % 4 + 1}")
        return
    numbers = pd.to_numeric(pd.Series(labels).str.replace(",", "."), errors="coerce").to_numpy()
    formats: tuple[str, ...] = _FORMATS
    if np.isfinite(numbers).all():
        years = all(re.fullmatch(r"(1[89]|20)\d\d", label) for label in labels)
        if not years and not _NAME_OF_TIMES.fullmatch(heading):
            return
        yield Timeline(numbers, lambda tick: f"{tick:.13g}")
        compact = re.fullmatch(r"(19|20)\d\d[01]\d([0-3]\d)?", labels[0])
        formats = ("%Y%m%d" if compact[2] else "%Y%m",) if compact else ()
    elif not re.search(r"\d\d", labels[0]):
        return
    for form in formats:
        try:
            pd.to_datetime(labels[0], format=form)
            dates = pd.to_datetime(labels, format=form, utc=True).tz_localize(None)
        except ValueError:
            continue
        if not dates.hasnans:
            yield _calendar(dates, "%Y-%m-%dT%H:%M:%SZ" if form == "ISO8601" else form, weekends)


def _calendar(dates: pd.DatetimeIndex, form: str, weekends: bool) -> Timeline:
    """Count in months, weekdays or seconds, whichever the dates keep to."""
    start, daily = dates[0], bool((dates == dates.normalize()).all())
    if daily and (dates.is_month_end.all() or (dates.day == start.day).all()):
        day = 31 if dates.is_month_end.all() else start.day
        months = 12 * (dates.year - start.year) + dates.month - start.month
        return Timeline(
            months.to_numpy(),
            lambda tick: (start + pd.DateOffset(months=round(tick), day=day)).strftime(form),
        )
    if daily and not weekends and dates.day_of_week.max() < 5:
        days = dates.to_numpy().astype("datetime64[D]")
        ticks = np.busday_count(days[0], days)
        if np.median(abs(np.diff(ticks))) == 1 and abs(ticks[-1]) < abs((dates[-1] - start).days):
            return Timeline(
                ticks, lambda tick: (start + pd.offsets.BDay(round(tick))).strftime(form), True
            )
    return Timeline(
        (dates - start).total_seconds().to_numpy(),
        lambda tick: (start + pd.Timedelta(seconds=round(tick, 6))).strftime(form),
    )
