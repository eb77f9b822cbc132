"""What processes, payoffs and exercise schedules have in common."""

import copy
import functools
import inspect
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from torch import Tensor

from stopping.display.brief import Brief
from stopping.errors import FrozenError, listening
from stopping.reading import checks, labels
from stopping.terms.events import Event
from stopping.terms.timeline import Timeline


class Part(metaclass=Brief):
    """A value: it keeps a copy of its constructor's arguments, from which a run is stored and
    rebuilt. A built-in part cannot be changed once it is built."""

    _given: tuple[tuple[Any, ...], dict[str, Any]]
    _state = "new"
    _warnings: tuple[str, ...] = ()  # those given while it was built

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
            is_argument = name in _argument_names(type(self))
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
        names = _argument_names(type(self))
        return dict(_copied(dict(zip(names, args, strict=False)) | kwargs, arrays=False))

    def _store_as(self, **values: Any) -> None:
        """Store these in place of the arguments given, such as a matrix for its file's name."""
        own = _argument_names(type(self))
        kept = {name: value for name, value in values.items() if name in own}
        vars(self)["_given"] = (), self.arguments() | kept

    def _with(self, **attributes: Any) -> Self:
        twin = copy.copy(self)
        vars(twin).update(attributes)
        return twin

    def __repr__(self) -> str:
        shown = (f"{name}={_brief(value)}" for name, value in self.arguments().items())
        return f"{type(self).__name__}({', '.join(shown)})"


@functools.lru_cache(256)
def _argument_names(kind: Any) -> list[str]:
    return list(inspect.signature(kind.__init__).parameters)[1:]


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
        with listening() as said:
            init(part, *args, **kwargs)
        vars(part).update(_state="built", _warnings=tuple(said))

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
    """A process or a payoff. It lists its events, and then gets the finished timeline."""

    def timeline_events(self, dates: Timeline) -> list[Event]:
        """Its own events, given a timeline of the exercise dates."""
        return []

    def on_timeline(self, timeline: Timeline) -> Self:
        """A copy that knows when its events are, if it needs to."""
        return self

    def timeline_notes(self, timeline: Timeline) -> list[str]:
        """Sentences on terms that were left out, or may have been misread."""
        return []

    def event_times(self, times: np.ndarray) -> np.ndarray:
        """Further times in years at which a step must end, given 0 and the exercise times."""
        return np.empty(0)

    def jump_times(self, times: np.ndarray) -> np.ndarray:
        """Further times at which the payoff jumps. An American holder may act just before."""
        return np.empty(0)

    def change_times(self, times: np.ndarray) -> np.ndarray:
        """When the best rule may change abruptly. Dates share nothing across these times."""
        return self.jump_times(times)
