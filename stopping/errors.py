"""What can go wrong, in the kinds that the commands turn into exit codes."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class InputError(ValueError):
    """Something the user gave cannot be used. `key` says where, as a dotted config key."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(key, cause)
        self.key, self.cause = key, cause

    def __str__(self) -> str:
        return f"{self.key}: {self.cause}" if self.key else self.cause


class FrozenError(InputError, AttributeError):
    """An attempt to change a process, a payoff or a problem after it was built."""


class RunError(RuntimeError):
    """The work could not go on, for a known cause other than its input."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped the work at a point from which it can continue."""

    def __init__(self, signal: int) -> None:
        super().__init__(signal)
        self.signal, self.advice = signal, ""


class LeaderFailed(Exception):
    """Rank 0 has stopped, and reports why for all ranks."""


class StoppingWarning(UserWarning):
    """The work goes on, but the user should know."""


_LISTENERS: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())


@contextmanager
def listening(inherit: bool = False) -> Iterator[list[str]]:
    """The warnings given meanwhile, whatever Python's filters do with them. With `inherit`, the
    list begins with those that the caller has listened to."""
    said = heard() if inherit else []
    token = _LISTENERS.set((*_LISTENERS.get(), said))
    try:
        yield said
    finally:
        _LISTENERS.reset(token)


@contextmanager
def unheard() -> Iterator[None]:
    """No warning reaches the user or a listener, while something is only being tried."""
    token = _LISTENERS.set(())
    try:
        with warnings.catch_warnings(action="ignore", category=StoppingWarning):
            yield
    finally:
        _LISTENERS.reset(token)


def heard() -> list[str]:
    """The warnings that the innermost listener has so far."""
    return [message for said in _LISTENERS.get()[-1:] for message in said]


def warn(message: str) -> None:
    for said in _LISTENERS.get():
        said.append(message)
    warnings.warn(message, StoppingWarning, stacklevel=3)


@contextmanager
def under(section: str) -> Iterator[None]:
    """Put a section's name in front of the key of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(".".join(filter(None, (section, error.key))), error.cause) from None
