"""A user's question to a policy, read and checked: a time, states, and the holder's rights."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from stopping.errors import InputError, warn
from stopping.problem.problem import Problem
from stopping.problem.processes.term_structure import TermStructureModel
from stopping.reading import labels
from stopping.reading.dates import looks_like_a_date, read_time
from stopping.terms.american import JUST_BEFORE

# A time typed to six decimals, or shown so by a spreadsheet, still names its date.
TIME_TOLERANCE = 1e-6
HOLDER_COLUMNS = "rights_left", "since_exercise"
_DAY = 1 / 360  # in years, by the day count that makes it longest


class Moment(NamedTuple):
    date: int  # whose networks answer
    time: float


class Holder(NamedTuple):
    left: Tensor  # [state]: the rights left that can be used
    resting: Tensor  # [state]: whether the refraction forbids exercise


def read_moment(problem: Problem, time: Any, first_network: int) -> Moment:
    """The date that answers for a time, given as years or as a calendar date."""
    timeline, clock = problem.timeline, problem.timeline.clock
    given = clock.resolved(read_time("time", time))
    if (years := clock.years(given, "time")) < 0:
        raise InputError("time", f"{given} is before the valuation date, {clock.today}")
    opening = 0 if timeline.at_start else 1
    date = opening + int(abs(problem.times[opening:] - years).argmin())
    nearest = float(problem.times[date])
    by_day = not isinstance(given, float)
    if timeline.american_grid is not None and years < problem.times[-1] - TIME_TOLERANCE:
        opens, closes = timeline.window
        if not opens - TIME_TOLERANCE <= years <= closes + TIME_TOLERANCE:
            span = f"{clock.show(opens)} to {clock.show(closes)}"
            raise InputError("time", f"{given} is outside the exercise period, {span}")
        date = _grid_date(problem.times, years)
        return Moment(max(date, first_network if years > TIME_TOLERANCE else 0), years)
    # Equally spaced times fall within days, and a day names the one that is nearest to it.
    if abs(nearest - years) > TIME_TOLERANCE and not (by_day and clock.date(nearest) == given):
        if isinstance(given, float) and (meant := looks_like_a_date(given)):
            cause = f"{given:g} was read as years, but looks like {meant}"
            raise InputError("time", f"{cause}; write a date like 2027-03-19")
        shown = clock.show(nearest) if by_day else f"{nearest:.10g}"
        raise InputError("time", f"{given} is not an exercise date; the nearest is {shown}")
    if timeline.expires_today or timeline.american_grid is not None:
        date = problem.last
    return Moment(date, float(problem.times[date]))


def _grid_date(times: np.ndarray, years: float) -> int:
    """The last date that has come; but on the last day before a jump, the instant before it."""
    instants = np.flatnonzero(np.diff(times) < 2 * JUST_BEFORE)
    ahead = times[instants] - years
    soon = instants[(ahead > TIME_TOLERANCE) & (ahead < _DAY + TIME_TOLERANCE)]
    return int(soon[0] if len(soon) else np.searchsorted(times, years + TIME_TOLERANCE) - 1)


def read_holder(
    problem: Problem, moment: Moment, count: int, left: Any, since: Any
) -> Holder | None:
    """From the rights left and the years since the last exercise: one number, or one a state."""
    terms, exercise = problem.rights, problem.exercise
    if since is not None and not exercise.refraction:
        raise InputError("since_exercise", "has no effect without a refraction")
    if terms is None:
        if left is not None and (_each("rights_left", left, count) != 1).any():
            raise InputError("rights_left", "must be 1, since the contract has one right")
        return None
    if left is None and exercise.rights > 1:
        raise InputError("rights_left", f"is required, since there are {exercise.rights} rights")
    left = _each("rights_left", 1 if left is None else left, count)
    if not np.isin(left, np.arange(exercise.rights + 1)).all():
        raise InputError("rights_left", f"must be a whole number from 0 to {exercise.rights}")
    since = _each("since_exercise", np.nan if since is None else since, count)
    partly_used = (left > 0) & (left < exercise.rights)
    if exercise.refraction and (partly_used & ~(since >= 0)).any():
        raise InputError("since_exercise", "is required, in years, once a right has been used")
    usable = (left - (exercise.rights - terms.most)).clip(0)
    resting = since < _least_wait(problem, moment) - TIME_TOLERANCE
    return Holder(torch.from_numpy(usable).long(), torch.from_numpy(resting))


def _least_wait(problem: Problem, moment: Moment) -> float:
    """The fewest years since an exercise that allow another. A month may be as short as 28 days."""
    timeline, refraction = problem.timeline, problem.exercise.refraction
    clock, today = timeline.clock, timeline.dates()[moment.date]
    free = timeline.times[timeline.first_free(refraction) <= moment.date]
    # The last exercise may have been on one of the dates, or before the valuation date.
    earlier = [*free[-1:], clock.years(clock.shifted(today, refraction, -1))]
    return min(clock.length(refraction), moment.time - max(earlier))


def _each(key: str, value: Any, count: int) -> np.ndarray:
    try:
        return np.broadcast_to(np.asarray(value, dtype=float), count)
    except (TypeError, ValueError):
        raise InputError(key, "must be one number, or one for each state") from None


def own_column(states: Any, name: str) -> Any:
    """A column of a frame or a mapping, in any letter case, or None."""
    keys = states.keys() if labels.is_frame(states) or isinstance(states, Mapping) else ()
    return next((states[key] for key in keys if str(key).strip().casefold() == name), None)


def read_states(problem: Problem, states: Any) -> Tensor:
    """Float32 [state, column] on the CPU."""
    width = len(problem.columns())
    try:
        states = _by_name(problem, states)
        given = states.detach().cpu() if isinstance(states, Tensor) else np.array(states, float)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError("states", "must be an array of numbers") from None
    table = torch.as_tensor(given, dtype=torch.float32)
    rows = table.reshape(-1, 1) if width == 1 and table.ndim < 2 else torch.atleast_2d(table)
    if rows.ndim != 2 or rows.shape[1] != width:
        cause = f"has shape {list(table.shape)}, not [state, {width}]"
        raise InputError("states", f"{cause}; the columns are {labels.listed(problem.columns())}")
    if not rows.isfinite().all():
        raise InputError("states", "holds NaN or infinity")
    return rows.clone()


def column_places(problem: Problem, header: Sequence[Any]) -> list[int]:
    """Where each of the state's columns is in a header. Named assets may also go by number."""
    names, wanted = [str(cell).strip() for cell in header], problem.columns()
    if len({name.casefold() for name in wanted}) == len(wanted):
        names = [name.casefold() for name in names]
        keys = [name.casefold() for name in wanted]
    else:
        keys = wanted
    assets = problem.process.assets
    if not set(keys[:assets]) & set(names) and "asset_1" in names:
        keys = [f"asset_{i + 1}" for i in range(assets)] + keys[assets:]
    counts, place = Counter(names), {name: i for i, name in enumerate(names)}
    for key, name in zip(keys, wanted, strict=True):
        if counts[key] != 1:
            cause = f"has {counts[key] or 'no'} columns named {name}"
            needed = labels.listed(wanted)
            if isinstance(problem.process, TermStructureModel):
                needed = f"zero rates under tenors such as 1Y and 5Y, or {needed}"
            raise InputError("states", f"{cause}; it needs {needed}")
    return [place[key] for key in keys]


def _by_name(problem: Problem, states: Any) -> Any:
    """A frame, a mapping or a labelled Series as an array whose columns are in order."""
    wanted = problem.columns()
    if labels.is_frame(states):
        header, columns = list(states.columns), list(states.to_numpy().T)
    elif isinstance(states, Mapping) or (labels.is_series(states) and len(wanted) > 1):
        header, columns = list(states.keys()), [column for _, column in states.items()]
    else:
        return states
    known = {name.casefold() for name in (*wanted, "asset_1")}
    strange = not known & {str(name).strip().casefold() for name in header}
    named = bool(problem.process.names[: problem.process.assets]) and wanted[0] != "asset_1"
    # Nobody knows a rate model's factors by other names, but many have a rate that they could give.
    named = named or isinstance(problem.process, TermStructureModel)
    if strange and len(header) == len(wanted) and (labels.is_numbering(header) or not named):
        if len(header) > 1 and not labels.is_numbering(header):
            warn(f"states: the columns were taken in order, as {labels.listed(wanted)}")
        return np.column_stack(columns)
    return np.column_stack([columns[i] for i in column_places(problem, header)])
