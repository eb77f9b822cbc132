"""A note on the worst of some shares, with contingent coupons, a knock-in and a call."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from stopping.errors import InputError
from stopping.kernels.tensors import Constant
from stopping.problem.payoffs import note_input, note_remarks
from stopping.problem.payoffs.basket import Basket
from stopping.problem.payoffs.payoff import Payoff, read_spread
from stopping.problem.processes.correlated import CorrelatedPrices
from stopping.problem.processes.process import Process, asset_names
from stopping.reading import checks, labels
from stopping.reading.dates import read_time
from stopping.terms import events as kinds
from stopping.terms.events import Event
from stopping.terms.exercise_dates import ExerciseDates
from stopping.terms.note import AUTO, ISSUER, NoteTerms
from stopping.terms.timeline import Timeline

Levels = float | Sequence[float]
_AT_THE_LEVEL = 1 - 1e-6  # so that rounding cannot put a price that is on a level below it


class StructuredNote(Payoff):
    """Levels are shares of `initial`, and apply to the asset that has done worst.

    Args:
        nominal: The principal.
        end: The last observation, or its payment date. Not needed if the observations are listed.
        observations: How many, equally spaced from today to the end, or a list of times.
        payments: One date for each observation, or a lag such as `5 days`. By default none.
        coupon: The amount of each, in the unit of the nominal: one number, or one per observation.
        coupon_barrier: A coupon is paid at or above it. By default it is always paid.
        memory: Whether a coupon that is paid brings those that were missed.
        knock_in: Seen below it, the note repays nominal * min(worst / strike, 1).
        monitoring: When the knock-in is looked at: a count, a list, or `daily`. By default at
            maturity alone.
        strike: By default 1. Given without a knock-in, it applies always. With neither, the
            nominal is repaid in full.
        call: `issuer`, `auto` or `none`. By default it is what the other terms imply.
        first_call: The time of the first call. By default, every observation but the last has one.
        calls: In place of first_call: the observation or payment dates of all calls.
        autocall_level: At or above it, the note is called: one number, or one per call. By
            default 1.
        spread: Added to the rate at which the note's payments are discounted.
        initial: The prices when the note was struck, as a list or by name. By default today's.
        unpaid_coupons: Of a live note with memory: how many are owed before today's observation.
        knocked_in: Of a live note: whether the knock-in has been seen before today.
    """

    basket: Basket
    minimise = brings_dates = reads_lows = True
    initial_prices: np.ndarray
    _spots: np.ndarray | None
    _names: list[str]
    _timeline: Timeline
    _observed: dict[float, Event]
    _calls: dict[float, Event]
    _lag_discounts: dict[float, float]  # of a payment, on the day of its observation

    def __init__(
        self,
        nominal: float = 100.0,
        end: Any = None,
        observations: int | Sequence[Any] | None = None,
        *,
        payments: Sequence[Any] | str | float | None = None,
        coupon: float | Sequence[float] = 0.0,
        coupon_barrier: Levels | None = None,
        memory: bool = False,
        knock_in: float | None = None,
        monitoring: int | str | Sequence[Any] | None = None,
        strike: float | None = None,
        call: str | None = None,
        first_call: Any = None,
        calls: Sequence[Any] | None = None,
        autocall_level: Levels | None = None,
        spread: float | None = None,
        initial: float | Sequence[float] | Mapping[str, float] | None = None,
        unpaid_coupons: int | None = None,
        knocked_in: bool | None = None,
    ) -> None:
        self.nominal = checks.positive("nominal", nominal)
        self.terms = NoteTerms(
            nominal=self.nominal,
            end=None if end is None else read_time("end", end),
            observations=note_input.observations(observations),
            payments=note_input.payments(payments),
            coupon=note_input.coupons(coupon, self.nominal),
            coupon_barrier=note_input.levels("coupon_barrier", coupon_barrier, default=0),
            knock_in=None if knock_in is None else note_input.level("knock_in", knock_in),
            monitoring=note_input.monitoring(monitoring, knock_in),
            call=note_input.call(call, first_call, calls, autocall_level),
            first_call=None if first_call is None else read_time("first_call", first_call),
            calls=note_input.calls(calls, first_call),
            autocall_level=note_input.levels("autocall_level", autocall_level, default=1),
        )
        self.is_protected = knock_in is None and strike is None
        self.strike = 1.0 if strike is None else note_input.level("strike", strike)
        self.discount_spread = read_spread(spread)
        self.has_memory = note_input.memory(memory, self.terms)
        self.is_monitored = monitoring is not None
        self.unpaid, self.knocked_in = note_input.past(
            unpaid_coupons, knocked_in, self.has_memory, self.is_monitored
        )
        past: dict[str, float] = {}  # the memory's columns, before today's observation
        if self.is_monitored:
            past["knocked_in"] = float(self.knocked_in or 0)
        if self.has_memory:
            past["unpaid_coupons"] = float(self.unpaid or 0)
        self.names = tuple(past)
        self._past = Constant(list(past.values()))
        self._initial = None if initial is None else note_input.initial(initial)
        self.basket = Basket("min", None, None)

    def contract_events(self, dates: ExerciseDates) -> list[Event]:
        return self.terms.events(dates)

    def on_timeline(self, timeline: Timeline) -> Self:
        def by_time(*wanted: str) -> dict[float, Event]:
            return {timeline.years(e.when): e for kind in wanted for e in timeline.live(kind)}

        if self._initial is None and any(e.left_out for e in timeline.of(kinds.OBSERVATION)):
            raise InputError("initial", "is required, since the note's life has begun")
        calls = by_time(kinds.EXERCISE, kinds.LAST_AUTOCALL)
        return self._with(
            _timeline=timeline,
            _observed=by_time(kinds.OBSERVATION),
            _calls=calls,
            watched=frozenset(by_time(kinds.KNOCK_IN) if self.is_monitored else ()),
            is_automatic=self.terms.call != ISSUER or not calls,
        )

    def on_process(self, process: Process) -> Self:
        super().on_process(process)
        names, spots = process.names[: process.assets], _spots(process)
        if self._initial is None and spots is None:
            raise InputError("initial", f"is required with a {type(process).__name__}")
        initial = spots if self._initial is None else note_input.ordered(*self._initial, process)
        assert initial is not None
        checks.positive("initial", float(initial.min()))
        twin = self._with(
            basket=Basket("min", 1 / initial, None),
            initial_prices=initial,
            _spots=spots,
            _names=asset_names(process),
            _lag_discounts={t: self._lag_discount(process, t) for t in self._observed},
        )
        if self._initial is None:
            # They are terms of the contract from now on, so a moved market must not move them.
            fixed = dict(zip(names, initial.tolist(), strict=True)) if names else initial.tolist()
            twin._store_as(initial=fixed)
            vars(twin)["_initial"] = initial, names
        return twin

    def _lag_discount(self, process: Process, time: float) -> float:
        paid = max(self.payment_time(time), time)
        funding = np.exp(-self.discount_spread * (paid - time))
        return float(funding * process.discount(paid) / process.discount(time))

    @property
    def reads_until(self) -> float:
        return self.payment_time(self._timeline.maturity)

    def payment_time(self, observed: float) -> float:
        return self._timeline.years(self._observed[observed].effective)

    def timeline_notes(self, timeline: Timeline) -> list[str]:
        notes = note_remarks.on_the_past(
            timeline,
            lacks_unpaid=self.has_memory and self.unpaid is None,
            lacks_knocked_in=self.is_monitored and self.knocked_in is None,
        )
        notes += timeline.left_out_notes(timeline.of(kinds.KNOCK_IN), "knock-in date", kinds.LATE)
        notes += note_remarks.on_the_coupon(timeline, self.nominal)
        if self._spots is not None:
            notes += note_remarks.on_initial_prices(self._names, self._spots / self.initial_prices)
        return notes

    def conventions_in_words(self, timeline: Timeline) -> dict[str, str]:
        pairs = zip(self._names, self.initial_prices, strict=True)
        loss = f"the nominal times the worst performance over {self.strike:.4g}, if that is less"
        if self.terms.knock_in is not None:
            loss = f"after a knock-in, {loss}"
        return {
            "Initial levels": labels.listed([f"{name} {level:g}" for name, level in pairs], 20),
            "At maturity": "The nominal" if self.is_protected else f"The nominal; or {loss}",
        }

    def price_levels(self, assets: int) -> dict[str, np.ndarray]:
        barrier = min((e.level for e in self._observed.values() if e.level), default=None)
        autocall = max((e.level or 0.0 for e in self._calls.values()), default=None)
        levels = {
            "knock-in": self.terms.knock_in,
            "coupon barrier": barrier,
            "autocall level": autocall,
            "strike": None if self.is_protected else self.strike,
        }
        return {name: level * self.initial_prices for name, level in levels.items() if level}

    @property
    def loss_level(self) -> float:
        return self.terms.knock_in or self.strike

    def jump_levels(self, time: float) -> list[float]:
        """Where an observation's outcome changes most: its coupon barrier, the level of a loss,
        and the autocall level or the strike, if they apply."""
        call = self._calls.get(time)
        levels = [self._observed[time].level or self.loss_level, self.loss_level]
        if self.terms.call == AUTO or self.is_monitored:
            levels.append((call and call.level) or self.strike)
        return levels

    def _is_above(self, prices: Tensor, level: float) -> Tensor:
        return (self.basket.level(prices) >= level * _AT_THE_LEVEL).to(prices.dtype)

    def initial(self, prices: Tensor) -> Tensor:
        return self.update(0.0, 0.0, prices, self._memory_so_far(prices))

    def _memory_so_far(self, prices: Tensor) -> Tensor:
        return self._past.like(prices).expand(prices.shape[0], -1)

    def with_lows(self, lows: Tensor, memory: Tensor) -> Tensor:
        assert self.terms.knock_in is not None
        seen = 1 - self._is_above(lows, self.terms.knock_in)[:, None]
        return torch.cat((memory[:, :1].maximum(seen), memory[:, 1:]), dim=1)

    def update(self, start: float, end: float, prices: Tensor, memory: Tensor) -> Tensor:
        if end in self.watched:
            memory = self.with_lows(prices, memory)
        if not (self.has_memory and end in self._observed):
            return memory
        missed = 1 - self._is_above(prices, self._observed[end].level or 0.0)[:, None]
        return torch.cat((memory[:, :-1], (memory[:, -1:] + 1) * missed), dim=1)

    def consistent(self, time: float, prices: Tensor, memory: Tensor) -> Tensor:
        """A user's memory after an observation, with what that day's prices themselves show."""
        most = self.update(time, time, prices, memory)
        if not self.has_memory:
            return most
        return torch.cat((most[:, :-1], most[:, -1:].minimum(memory[:, -1:].clamp_min(1))), dim=1)

    def cash_flow(self, start: float, end: float, prices: Tensor, memory: Tensor) -> Tensor | None:
        if (event := self._observed.get(end)) is None:
            return None
        return self._is_above(prices, event.level or 0.0) * self._coupon(end)

    def _coupon(self, time: float) -> float:
        return (self._observed[time].amount or 0.0) * self._lag_discounts[time]

    def breach_flow(self, start: float, end: float, before: Tensor, after: Tensor) -> Tensor | None:
        """The missed coupons that an observation makes good."""
        if not (self.has_memory and end in self._observed):
            return None
        return (before[:, -1] - after[:, -1]).clamp_min(0) * self._coupon(end)

    def flow_today(self, prices: Tensor, memory: Tensor) -> Tensor | None:
        coupon = self.cash_flow(0.0, 0.0, prices, memory)
        missed = self.breach_flow(0.0, 0.0, self._memory_so_far(prices), memory)
        return coupon if coupon is None or missed is None else coupon + missed

    def stops(self, time: float, prices: Tensor) -> Tensor:
        call = self._calls.get(time)
        if call is None or call.level is None:
            return torch.zeros_like(prices[:, 0])
        return self._is_above(prices, call.level)

    def value(self, time: float, prices: Tensor, memory: Tensor) -> Tensor:
        principal = torch.full_like(prices[:, 0], self.repaid_in_full(time))
        if time < self._timeline.maturity or self.is_protected:
            return principal
        loss = (1 - self.basket.level(prices) / self.strike).clamp(0, 1)
        if self.is_monitored:
            loss = loss * memory[:, 0]
        elif self.terms.knock_in is not None:
            loss = loss * (1 - self._is_above(prices, self.terms.knock_in))
        return principal * (1 - loss * (1 - self.stops(time, prices)))

    def repaid_in_full(self, time: float) -> float:
        """What the nominal is worth on the day of the observation that redeems it."""
        return self.nominal * self._lag_discounts.get(time, 1.0)


def _spots(process: Process) -> np.ndarray | None:
    if isinstance(process, CorrelatedPrices):
        return np.broadcast_to(process.origin.array, process.assets).copy()
    if process.random_start or not process.factors:
        return None
    return process.initial(torch.empty(1, 0))[0, : process.assets].double().numpy()
