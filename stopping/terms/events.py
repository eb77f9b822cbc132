"""What happens in the life of a trade: a date, a kind, an amount."""

import dataclasses
import datetime as dt
import math
from dataclasses import dataclass
from typing import Any

from stopping.reading.dates import Time

EXERCISE, REDEMPTION = "exercise", "redemption"
COUPON, ACCRUED, PRICE = "coupon", "accrued interest", "price from this day on"
FIXED, FLOATING = "fixed payment", "floating payment"
CASH_DIVIDEND, PROPORTIONAL_DIVIDEND = "dividend", "proportional dividend"
OBSERVATION, KNOCK_IN, LAST_AUTOCALL = "coupon observation", "knock-in observation", "autocall"
NEW_FORWARD = "new forward price"

PROCESS, PAYOFF = "process", "payoff"

# Why an event is left out. Each completes "The coupon at 2027-03-19 is ...".
PAST, LATE = "in the past", "after maturity"
IN_THE_SPOT, PAID = "already out of the spot", "taken as paid already"
NO_NOTICE = "past its last day for notice"
BEFORE_FIRST, REPEATED = "before exercise.first", "due on the same day as another"

_TIMES = "when", "effective", "start", "end"
_THAT_DAY = math.nan  # a time that is left out is the event's own


@dataclass(frozen=True)
class Event:
    """Its times are dates where the terms have dates, and else years. It holds no tenors."""

    kind: str
    when: Time
    """Of an exercise: the day of the decision, which is the last day for notice."""
    amount: float | None = None
    """Of an exercise: a swaption's fee, or what a bond's redemption pays, with its interest."""
    owner: str = PAYOFF
    """The part that lists it."""
    effective: Time = _THAT_DAY
    """The day on which an exercise takes effect, or on which a note's observation is paid."""
    start: Time = _THAT_DAY
    """Of a payment: when it begins to accrue. Of an exercise: when the swap then begins."""
    end: Time = _THAT_DAY
    notional: float | None = None
    level: float | None = None
    """Of a note: the share of the initial level that the worst asset is compared with."""
    detail: str = ""
    left_out: str = ""
    """Why it has no effect, if it has none."""
    ends_step: bool = False
    """Whether the simulation must stop at it."""
    jump: bool = False
    """Whether prices or the payoff jump at it, so that an American holder may act just before."""

    def __post_init__(self) -> None:
        for name in _TIMES:
            if getattr(self, name) is _THAT_DAY:
                object.__setattr__(self, name, self.when)

    def but(self, **changes: Any) -> "Event":
        return dataclasses.replace(self, **changes)

    def times(self) -> list[Time]:
        return [self.when, self.effective, self.start, self.end]

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, without the fields that are at their defaults."""
        usual = {field.name: field.default for field in dataclasses.fields(self)}
        usual |= dict.fromkeys(_TIMES[1:], self.when)
        own = {name: value for name, value in vars(self).items() if value != usual[name]}
        return {k: str(v) if isinstance(v, dt.date) else v for k, v in own.items()}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Event":
        times = {name: stored[name] for name in _TIMES if name in stored}
        for name, time in times.items():
            times[name] = dt.date.fromisoformat(time) if isinstance(time, str) else float(time)
        return cls(**stored | times)
