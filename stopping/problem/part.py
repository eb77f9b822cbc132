"""What processes, payoffs and exercise schedules have in common."""

import copy
import inspect
from typing import Any, Self

import numpy as np

from stopping import checks

# Times closer than this are one time: 0.1 + 0.2 and 0.3 must be the same date.
TOLERANCE = 1e-9


class Part:
    """Remembers its constructor's arguments, so that a run can be stored and rebuilt."""

    _given: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        part = super().__new__(cls)
        part._given = args, kwargs
        return part

    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments by name, as far as they were given."""
        args, kwargs = self._given
        names = list(inspect.signature(type(self).__init__).parameters)[1:]
        return dict(zip(names, args, strict=False)) | kwargs

    def _store_as(self, **values: Any) -> None:
        """Store these in place of the arguments given, such as a matrix for its file's name."""
        own = inspect.signature(type(self).__init__).parameters
        self._given = (), self.arguments() | {k: v for k, v in values.items() if k in own}

    def _with(self, **attributes: Any) -> Self:
        twin = copy.copy(self)
        vars(twin).update(attributes)
        return twin

    def __repr__(self) -> str:
        shown = (f"{name}={_brief(value)}" for name, value in self.arguments().items())
        return f"{type(self).__name__}({', '.join(shown)})"


def _brief(value: Any) -> str:
    if checks.is_list(value) and len(value) > 6:
        return f"<{len(value)} entries>"
    return repr(value.tolist() if hasattr(value, "tolist") else value)


class Timed(Part):
    """A part that may need the simulation to stop between exercise dates."""

    def event_times(self, times: np.ndarray) -> np.ndarray:
        """Further times at which a step must end, given 0 and the exercise times."""
        return np.empty(0)

    def on_grid(self, times: np.ndarray, grid: np.ndarray) -> Self:
        """A copy that knows the exercise times and every step's end, if it needs them."""
        return self


def subdivide(times: np.ndarray, max_step: float) -> np.ndarray:
    """Times that cut every interval into equal steps of at most max_step."""
    pieces = np.ceil(np.diff(times) / max_step - TOLERANCE)
    checks.count("time steps", float(pieces.sum()), high=checks.MAX_DATES)
    spans = zip(times, times[1:], pieces, strict=False)
    return np.concatenate([np.linspace(start, end, int(n) + 1) for start, end, n in spans])


def passed(times: np.ndarray, time: float) -> int:
    """How many of the sorted times are at or before time."""
    return int(np.searchsorted(times, time + TOLERANCE))


def within(times: np.ndarray, start: float, end: float) -> slice:
    """The sorted times that a step covers: those after start, up to and including end."""
    return slice(passed(times, start), passed(times, end))
