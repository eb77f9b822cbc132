"""When two times in years are one time, and the steps between times.

Every tolerance on the times of a problem is here. A timeline is snapped once, with these, and from
then on times are compared exactly.
"""

import math

import numpy as np

from stopping.reading import checks

TOLERANCE = 1e-9  # 0.1 + 0.2 and 0.3 must be the same date
APART = 4 * TOLERANCE  # enough to keep two times from being merged
INSTANT = TOLERANCE / 2  # the life of an option that expires today
TYPED = 1e-4  # under an hour: 0.3333 was meant as a third of a year
_WRITTEN = 6e-5  # the error of a time that a file holds with four decimals
_SIX_DECIMALS = 1e-6  # the error of a number that was typed with so many


def nearest(times: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    """For each time, the place of the nearest of the sorted anchors."""
    return np.searchsorted((anchors[1:] + anchors[:-1]) / 2, times)


def snapped(times: np.ndarray, anchors: np.ndarray, reach: float = TOLERANCE) -> np.ndarray:
    """The times, each replaced by one of the sorted anchors if that is within reach."""
    if not len(anchors):
        return times
    closest = anchors[nearest(times, anchors)]
    return np.where(abs(closest - times) <= reach, closest, times)


def merged(anchors: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The sorted anchors, exactly, with each of the times that is not there already."""
    others = np.setdiff1d(snapped(times, anchors), anchors)
    return np.union1d(anchors, others[np.diff(others, prepend=-np.inf) > TOLERANCE])


def file_columns(times: np.ndarray, written: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest of a file's times to each time, and whether they differ only by rounding."""
    columns, spacing = nearest(times, written), np.diff(written).min(initial=np.inf)
    reach = max(min(_WRITTEN, spacing / 20), TOLERANCE)
    return columns, abs(written[columns] - times) <= reach


def first_from(times: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The place of the first of the sorted times at or after each wanted one, as it was typed."""
    return np.searchsorted(times, snapped(wanted, times, _SIX_DECIMALS))


def periods_until(end: float, period: float) -> int:
    """How many periods reach a time, as it was typed."""
    return math.ceil(end / period - _SIX_DECIMALS)


def subdivide(times: np.ndarray, max_step: float) -> np.ndarray:
    """Times that cut every interval into equal steps of at most max_step."""
    pieces = np.ceil(np.diff(times) / max_step - TOLERANCE).clip(1)
    checks.count("time steps", float(pieces.sum()), high=checks.MAX_DATES)
    spans = zip(times, times[1:], pieces, strict=False)
    return np.concatenate([np.linspace(start, end, int(n) + 1) for start, end, n in spans])


def passed(times: np.ndarray, time: float) -> int:
    """How many of the sorted times are at or before a time. All are on the timeline."""
    return int(np.searchsorted(times, time, side="right"))


def within(times: np.ndarray, start: float, end: float) -> slice:
    """The sorted times that a step covers: those after start, up to and including end."""
    return slice(passed(times, start), passed(times, end))
