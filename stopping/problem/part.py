"""What processes, payoffs and exercise schedules have in common."""

import copy
import functools
import inspect
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from torch import Tensor

from stopping import checks, labels
from stopping.brief import Brief
from stopping.dates import Calendar
from stopping.errors import FrozenError

# Times closer than this are one time: 0.1 + 0.2 and 0.3 must be the same date.
TOLERANCE = 1e-9


class Part(metaclass=Brief):
    """A value: it keeps a copy of its constructor's arguments, from which a run is stored and
    rebuilt. A built-in part cannot be changed once it is built."""

    _given: tuple[tuple[Any, ...], dict[str, Any]]
    _state = "new"

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        part = super().__new__(cls)
        vars(part)["_given"] = _copied(args), _copied(kwargs)
        return part

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "__init__" in vars(cls):
            cls.__init__ = _sealing(cls.__init__)  # type: ignore[method-assign]

    def __setattr__(self, name: str, value: Any) -> None:
        if self._state == "built":
            is_argument = name in inspect.signature(type(self).__init__).parameters
            if is_built_in(self) or (is_argument and name not in vars(self)):
                cause = f"cannot be changed; build a new {type(self).__name__} instead"
                raise FrozenError(name, cause)
            if is_argument:
                # A user's own class may allow it, and the stored run must then follow.
                self._store_as(**{name: _copied(value)})
        super().__setattr__(name, value)

    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments by name, as far as they were given."""
        args, kwargs = self._given
        names = list(inspect.signature(type(self).__init__).parameters)[1:]
        return dict(_copied(dict(zip(names, args, strict=False)) | kwargs, arrays=False))

    def _store_as(self, **values: Any) -> None:
        """Store these in place of the arguments given, such as a matrix for its file's name."""
        own = inspect.signature(type(self).__init__).parameters
        kept = {name: value for name, value in values.items() if name in own}
        vars(self)["_given"] = (), self.arguments() | kept

    def _with(self, **attributes: Any) -> Self:
        twin = copy.copy(self)
        vars(twin).update(attributes)
        return twin

    def __repr__(self) -> str:
        shown = (f"{name}={_brief(value)}" for name, value in self.arguments().items())
        return f"{type(self).__name__}({', '.join(shown)})"


def is_built_in(part: object) -> bool:
    return type(part).__module__.startswith("stopping.")


def _sealing(init: Callable[..., None]) -> Callable[..., None]:
    """A constructor that gets copies of its arguments, and marks its part as built."""

    @functools.wraps(init)
    def build(part: Part, *args: Any, **kwargs: Any) -> None:
        if part._state != "new":  # a subclass is calling
            return init(part, *args, **kwargs)
        vars(part)["_state"] = "building"
        args, kwargs = part._given if is_built_in(part) else (_copied(args), _copied(kwargs))
        init(part, *args, **kwargs)
        vars(part)["_state"] = "built"

    return build


def _copied(value: Any, arrays: bool = True) -> Any:
    """Containers of data anew, so that their owner cannot change them later."""
    if type(value) in (list, tuple):
        return type(value)(_copied(item, arrays) for item in value)
    if isinstance(value, dict):
        twin = copy.copy(value)
        twin.update((key, _copied(item, arrays)) for key, item in value.items())
        return twin
    if not arrays or isinstance(value, np.memmap):
        return value
    if isinstance(value, np.ndarray) or labels.is_frame(value) or labels.is_series(value):
        return copy.deepcopy(value)
    return value.clone() if isinstance(value, Tensor) and not value.requires_grad else value


def _brief(value: Any) -> str:
    if checks.is_list(value) and len(value) > 6:
        return f"<{len(value)} entries>"
    return repr(value.tolist() if hasattr(value, "tolist") else value)


class Timed(Part):
    """A part that may need the simulation to stop between exercise dates."""

    def dated(self, calendar: Calendar) -> Self:
        """A copy whose calendar dates are placed in time, if it has any."""
        return self

    def remarks(self, maturity: float, calendar: Calendar) -> list[str]:
        """Sentences on those of its terms that can have no effect."""
        return []

    def event_times(self, times: np.ndarray) -> np.ndarray:
        """Further times at which a step must end, given 0 and the exercise times."""
        return np.empty(0)

    def jump_times(self, times: np.ndarray) -> np.ndarray:
        """When the prices or the payoff jump. An American holder may act just before."""
        return np.empty(0)

    def change_times(self, times: np.ndarray) -> np.ndarray:
        """When the best rule may change abruptly. Dates share nothing across these times."""
        return self.jump_times(times)

    def on_grid(self, times: np.ndarray, grid: np.ndarray) -> Self:
        """A copy that knows the exercise times and every step's end, if it needs them."""
        return self


def dropped(event: str, times: np.ndarray, why: str, calendar: Calendar) -> list[str]:
    """A sentence on events that have no effect, if there are any."""
    if not len(times):
        return []
    shown = labels.listed([calendar.show(time) for time in times])
    if len(times) == 1:
        return [f"The {event} at {shown} is {why}, and was left out."]
    return [f"The {event}s at {shown} are {why}, and were left out."]


def subdivide(times: np.ndarray, max_step: float) -> np.ndarray:
    """Times that cut every interval into equal steps of at most max_step."""
    pieces = np.ceil(np.diff(times) / max_step - TOLERANCE).clip(1)
    checks.count("time steps", float(pieces.sum()), high=checks.MAX_DATES)
    spans = zip(times, times[1:], pieces, strict=False)
    return np.concatenate([np.linspace(start, end, int(n) + 1) for start, end, n in spans])


def passed(times: np.ndarray, time: float) -> int:
    """How many of the sorted times are at or before time."""
    return int(np.searchsorted(times, time + TOLERANCE))


def within(times: np.ndarray, start: float, end: float) -> slice:
    """The sorted times that a step covers: those after start, up to and including end."""
    return slice(passed(times, start), passed(times, end))
