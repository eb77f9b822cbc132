"""The LIBOR market model: a lognormal forward rate for each period."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from torch import Tensor

from stopping.errors import InputError
from stopping.kernels.tensors import Constant
from stopping.problem.processes import libor_scheme
from stopping.problem.processes.curve import Curve
from stopping.problem.processes.curve_input import as_curve
from stopping.problem.processes.libor_volatility import (
    over_step,
    principal,
    read_correlation,
    read_volatility,
    reduced_root,
)
from stopping.problem.processes.market import PLAUSIBLE_RATE, warn_of_percent
from stopping.problem.processes.term_structure import Tables, TermStructureModel
from stopping.reading import checks
from stopping.reading.dates import read_span, read_step, read_time
from stopping.terms.clock import Clock
from stopping.terms.grid import passed, periods_until, subdivide
from stopping.terms.timeline import Timeline

MOST_RATES = 1000
_STEP_VARIANCE = 0.1  # the most that a rate's logarithm has in a default step


class LiborMarketModel(TermStructureModel):
    """Simple forward rates for equal periods from time 0, by predictor-corrector steps under
    the spot measure. Rate plus shift is lognormal. Within a period, interest is simple at its rate,
    which goes on moving if the contract has a date there.

    Args:
        forwards: Today's simple rates: one number, or one per period.
        rate: In place of forwards, a continuously compounded number or `{times, values, kind}`.
        period: The length of a period: years, or text such as `3M`.
        end: The time up to which there are rates.
        volatility: One number; one per period; a row of those for each period of time;
            `{abcd: [a, b, c, d]}`; `{to_fixing, values}`, whose values may be loadings on
            independent factors; or a function of the time and the fixing times.
        correlation: One number (by default 1), a matrix, or `{decay: b}` for exp(-b * years apart).
        factors: Reduce the correlation to so many principal components.
        shift: Rates stay above minus this.
        max_step: The longest step, in years. By default a period, or less for volatile rates,
            and its bias is removed.
    """

    any_time = False
    has_step_bias = True

    def __init__(
        self,
        *,
        forwards: float | Sequence[float] | None = None,
        rate: float | Mapping[str, Any] | None = None,
        period: float | str,
        end: Any,
        volatility: Any,
        correlation: Any = None,
        factors: int | None = None,
        shift: float = 0.0,
        max_step: float | None = None,
    ) -> None:
        if (forwards is None) == (rate is None):
            raise InputError("forwards", "or else rate is required, and only one of the two")
        self.quotes = None if forwards is None else checks.numbers("forwards", forwards)
        self.curve = None if rate is None else Curve("rate", as_curve(self, "rate", rate)).single()
        self.shift = checks.number("shift", shift, low=0)
        self._period, self._end = read_span("period", period), read_time("end", end)
        self._volatility, self._correlation = volatility, correlation
        self._wanted = None if factors is None else checks.count("factors", factors)
        self._max_step = None if max_step is None else read_step(max_step)
        self.step_is_given = max_step is not None
        self._tables, self._added = Tables(), 0.0
        if isinstance(self._end, float) and not (self.curve and self.curve.needs_calendar):
            vars(self).update(self._placed(None))

    period: float
    fixings: np.ndarray
    origin: Constant
    max_step: float
    _root: np.ndarray | None
    _factors: int
    _function: Any
    _running: set[int]  # the periods that have a date of the contract within them

    def _placed(self, timeline: Timeline | None) -> dict[str, Any]:
        """All that needs the number of periods, which a calendar date leaves open."""
        clock = timeline.clock if timeline else Clock()
        period = checks.positive("period", clock.length(self._period))
        end = checks.positive("end", clock.years(self._end, "end"))
        count = checks.count("end / period", periods_until(end, period), 1, MOST_RATES)
        if self.quotes is not None and self.quotes.ndim:
            # Calendar periods end a few days to either side of equal ones.
            if abs(len(self.quotes) - end / period) >= 1 or len(self.quotes) > count:
                raise InputError("forwards", f"has {len(self.quotes)} entries for {count} periods")
            count = len(self.quotes)
        checks.number("shift", self.shift, high=0.5 / period)
        fixings = period * np.arange(count)
        function, root = read_volatility(self._volatility, fixings), None
        today = np.asarray(function(0.0, fixings))
        if today.ndim == 1:
            given = 1.0 if self._correlation is None else self._correlation
            matrix = read_correlation(given, fixings) if count > 1 else np.ones((1, 1))
            root = reduced_root(matrix, self._wanted)
            if isinstance(given, str) or checks.is_list(given):
                self._store_as(correlation=matrix)
        elif self._correlation is not None or self._wanted is not None:
            raise InputError("volatility", "gives loadings, which replace correlation and factors")
        running = set()
        curve, horizon = self.curve, np.array([max(end, count * period)])
        if timeline is not None:
            curve = curve and curve.on_timeline(timeline)
            fixings, horizon = timeline.snap(fixings), timeline.snap(horizon)
            between = np.setdiff1d(timeline.grid, fixings)
            running = {passed(fixings, time) - 1 for time in between[between < horizon]}
        variance = np.square(today).reshape(count, -1).sum(1).max()
        steps = max(1, math.ceil(variance * period / _STEP_VARIANCE))
        return {
            "period": period,
            "fixings": fixings,
            "assets": count,
            "horizon": float(horizon[0]),
            "names": tuple(f"forward_{i + 1}" for i in range(count)),
            "curve": curve,
            "origin": self._today(self.quotes, curve, fixings, period),
            "max_step": self._max_step or period / steps,
            "ordered_factors": root is not None,
            "_running": running,
            "_root": root,
            "_factors": (today if root is None else root).shape[1],
            "_function": function,
        }

    def _today(self, quotes: Any, curve: Curve | None, fixings: Any, period: float) -> Constant:
        key, rates = "forwards", quotes
        if curve is not None:
            key, rates = "rate", np.expm1([curve.integral(t, t + period) for t in fixings]) / period
        warn_of_percent(key, rates, PLAUSIBLE_RATE)
        if rates.min() + self.shift <= 0:
            cause = f"has a forward rate of {rates.min():g}, which needs a larger shift"
            raise InputError(key, cause)
        return Constant(np.broadcast_to(rates, fixings.shape))

    def on_timeline(self, timeline: Timeline) -> Self:
        return self._with(**self._placed(timeline))

    def market_curves(self) -> list[Curve]:
        return [self.curve] if self.curve else []

    @property
    def factors(self) -> int:
        return self._factors

    def buckets(self) -> list[str]:
        if self.quotes is None:
            assert self.curve is not None
            return self.curve.labels()
        return list(self.names) if self.quotes.ndim else ["all"]

    def discount(self, time: float) -> float:
        """By the curve if there is one, and else log-linear between the periods' ends."""
        if self.curve is not None:
            return math.exp(-self.curve.integral(0, time))
        rate = self._current(time)
        logs = np.log1p(self.period * self.origin.array[: rate + 1])
        return math.exp(-logs[:-1].sum() - logs[-1] * (time / self.period - rate))

    def _left(self, rate: Any, time: Any) -> Any:
        """The years from a time to the end of a rate's period."""
        return self.fixings[rate] + self.period - time

    def _excess(self, time: float) -> float:
        """The logarithm of today's discount factor over what simple interest would make it."""
        rate, today = self._current(time), self.origin.array
        simple = np.log1p(self._left(rate, time) * today[rate])
        return (
            math.log(self.discount(time)) + np.log1p(self.period * today[: rate + 1]).sum() - simple
        )

    def bonds(self, time: float, state: Tensor, maturities: np.ndarray) -> Tensor:
        """A bond that matures within a period is a fixed blend of those for the period's two ends,
        so it is a martingale too."""
        current = self._current(time)
        rates = (np.searchsorted(self.fixings, maturities) - 1).clip(current)

        def tables() -> tuple[np.ndarray, ...]:
            excess = np.array([self._excess(maturity) for maturity in maturities])
            return self._left(rates, maturities), np.exp(excess - self._excess(time))

        left, factors = self._tables.get((time, maturities.tobytes()), tables, state)
        running = current, float(self._left(current, time))
        return libor_scheme.bonds(state, self.period, running, (rates, left, factors))

    def numeraire_growth(self, before: Tensor, after: Tensor, start: float, end: float) -> Tensor:
        """That of the bond which matures at the end of the step's period."""
        rate = self._current(start)
        early, late = (
            1 + self._left(rate, t) * at[:, rate] for t, at in ((start, before), (end, after))
        )
        return early / late * math.exp(self._excess(start) - self._excess(end))

    def _current(self, time: float) -> int:
        return passed(self.fixings, time) - 1

    def initial(self, noise: Tensor) -> Tensor:
        return self.origin.like(noise).expand(len(noise), self.assets)

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        current = self._current(start)
        running = current in self._running
        live = slice(current if running else current + 1, None)

        def tables() -> tuple[np.ndarray]:
            sigma = over_step(self._function, self.fixings, start, end)[live]
            loadings = sigma if self._root is None else sigma[:, None] * principal(self._root[live])
            lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
            return (loadings * (1 + self._added / lengths.clip(1e-9)) * math.sqrt(end - start),)

        if live.start == self.assets:
            return state.clone()
        (loadings,) = self._tables.get(("step", start, end), tables, state)
        return libor_scheme.step(state, noise, loadings, self.period, self.shift, running)

    def event_times(self, times: np.ndarray) -> np.ndarray:
        if times[-1] > self.horizon:
            raise InputError("process.init_args.end", "must not be before the last exercise date")
        return subdivide(
            np.append(self.fixings[self.fixings < times[-1]], times[-1]), self.max_step
        )

    def bumped(self, name: str, amount: np.ndarray) -> Self:
        """Vega refers to a parallel shift of every rate's volatility."""
        if name != "rate":
            return self._with(_added=float(amount.flat[0]))
        curve = self.curve and self.curve.requoted(amount)
        quotes = None if self.quotes is None else self.quotes + amount
        return self._with(origin=self._today(quotes, curve, self.fixings, self.period), curve=curve)
