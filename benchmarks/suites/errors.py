"""Random problems with an independent value: does the stated interval hold it?"""

import math
import multiprocessing
import random
import warnings
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import QuantLib as ql
import torch

import stopping as s
from benchmarks import common

TODAY = ql.Date(4, 1, 2027)
QUIET_LIMIT, QUIET_ERRORS = 0.002, 4
STD_ERROR, MOST_PATHS = 2e-4, 2**19  # twice the default error, so that a run takes under an hour
Drawn = tuple[s.Problem, float]


def _curve(rate: float) -> ql.YieldTermStructureHandle:
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


class _Share(NamedTuple):
    spot: float
    volatility: float
    rate: float
    dividend_yield: float
    days: int

    @classmethod
    def draw(cls, rng: random.Random, spot: float = 100) -> "_Share":
        dividend_yield = rng.choice((0, rng.uniform(0, 0.08)))
        terms = rng.uniform(0.12, 0.5), rng.uniform(0.01, 0.08), dividend_yield
        return cls(spot, *terms, rng.choice((91, 182, 365, 730)))

    @property
    def spread(self) -> float:
        return self.volatility * math.sqrt(self.days / 365)

    def american(self, payoff: s.Payoff, **more: object) -> s.Problem:
        market = {key: value for key, value in self._asdict().items() if key != "days"}
        exercise = s.Exercise(self.days / 365, style="american")
        return s.Problem(s.BlackScholes(**market, **more), payoff, exercise)

    def process(self) -> ql.BlackScholesMertonProcess:
        flat = ql.BlackConstantVol(TODAY, ql.NullCalendar(), self.volatility, ql.Actual365Fixed())
        curves = _curve(self.dividend_yield), _curve(self.rate)
        volatility = ql.BlackVolTermStructureHandle(flat)
        return ql.BlackScholesMertonProcess(ql.makeQuoteHandle(self.spot), *curves, volatility)

    def option(self, side: int, strike: float) -> ql.VanillaOption:
        exercise = ql.AmericanExercise(TODAY, TODAY + self.days)
        return ql.VanillaOption(ql.PlainVanillaPayoff(side, strike), exercise)

    def trinomial(self, pays: Callable, level: float, knock_out: int = 0, nodes: int = 60) -> float:
        """An American on a tree with nodes at the spot and at a level, which no path can jump.
        `knock_out` is 1 or -1 if the option ends on reaching the level from below or above."""
        distance, years = abs(math.log(level / self.spot)), self.days / 365
        spacing = distance / math.ceil(distance / self.spread * nodes)
        steps = math.ceil(1.5 * (self.spread / spacing) ** 2)
        half, step = math.ceil(7 * self.spread / spacing), years / steps
        logs = np.arange(-half, half + 1) * spacing
        payoff = pays(self.spot * np.exp(logs))
        ended = (
            knock_out * (logs - math.log(level / self.spot)) > -spacing / 2 if knock_out else False
        )
        drift = (self.rate - self.dividend_yield - self.volatility**2 / 2) * step / spacing
        second = self.volatility**2 * step / spacing**2 + drift**2
        weights = np.array([second + drift, 2 - 2 * second, second - drift]) / 2
        value = payoff
        for _ in range(steps):
            waiting = np.convolve(value, weights, "same") * math.exp(-self.rate * step)
            value = np.where(ended, payoff, np.maximum(waiting, payoff))
        return float(value[half])

    def converged(self, *terms: object) -> float:
        coarse, fine = (self.trinomial(*terms, nodes=nodes) for nodes in (100, 200))
        return fine + (fine - coarse) / 3


def kink(rng: random.Random) -> Drawn:
    """A call spread or a put spread."""
    share, side = _Share.draw(rng), rng.choice((1, -1))
    cap = 100 * math.exp(side * share.spread * rng.uniform(0.1, 1.2))
    strike = cap * math.exp(-side * share.spread * rng.uniform(0.3, 1.5))
    kind = "call" if side > 0 else "put"
    legs = [{"kind": kind, "strike": k, "quantity": q} for k, q in ((strike, 1), (cap, -1))]
    value = share.converged(lambda x: (side * (x - strike)).clip(0, abs(cap - strike)), cap)
    return share.american(s.Legs(legs)), value


def barrier(rng: random.Random) -> Drawn:
    share, side, way = _Share.draw(rng), rng.choice((1, -1)), rng.choice((1, -1))
    level = 100 * math.exp(way * share.spread * rng.uniform(0.3, 1.5))
    strike = 100 * math.exp(share.spread * rng.uniform(-0.25, 0.25))
    inner = s.Call(strike) if side > 0 else s.Put(strike)
    payoff = s.Barrier(inner, level, "up_and_out" if way > 0 else "down_and_out", "continuous")
    return share.american(payoff), share.converged(
        lambda x: (side * (x - strike)).clip(0), level, way
    )


def dividend(rng: random.Random) -> Drawn:
    share, side = _Share.draw(rng)._replace(dividend_yield=0), rng.choice((1, -1))
    days = sorted(rng.sample(range(10, share.days - 5), rng.randint(1, 3)))
    amount, strike = rng.uniform(0.5, 4), rng.uniform(90, 110)
    option = share.option(side, strike)
    paid = ql.DividendVector([TODAY + day for day in days], [amount] * len(days))
    values = []
    for size in (2000, 4000):
        option.setPricingEngine(
            ql.FdBlackScholesVanillaEngine(share.process(), paid, size, size // 2)
        )
        values.append(option.NPV())
    cash = [{"time": day / 365, "amount": amount} for day in days]
    payoff = s.Call(strike) if side > 0 else s.Put(strike)
    return share.american(payoff, cash_dividends=cash), 2 * values[1] - values[0]


def moneyness(rng: random.Random) -> Drawn:
    """From one to three standard deviations in or out of the money."""
    share, side = _Share.draw(rng), rng.choice((1, -1))
    strike = 100 * math.exp(rng.choice((1, -1)) * share.spread * rng.uniform(1, 3))
    option = share.option(side, strike)
    exact = ql.QdFpAmericanEngine.highPrecisionScheme()
    option.setPricingEngine(ql.QdFpAmericanEngine(share.process(), exact))
    return share.american(s.Call(strike) if side > 0 else s.Put(strike)), option.NPV()


def heston(rng: random.Random) -> Drawn:
    """A European, Bermudan or American put. Feller's ratio runs from 0.1 to 3."""
    v0, kappa, theta = rng.uniform(0.02, 0.09), rng.uniform(0.5, 3), rng.uniform(0.02, 0.09)
    feller = math.exp(rng.uniform(math.log(0.1), math.log(3)))
    terms = v0, kappa, theta, min(math.sqrt(2 * kappa * theta / feller), 1.2), rng.uniform(-0.8, 0)
    rate, strike, days = rng.uniform(0.01, 0.06), rng.uniform(90, 110), rng.choice((180, 360))
    dates = rng.choice((1, 1, 4, 12, None))
    spot, payoff = ql.makeQuoteHandle(100), ql.PlainVanillaPayoff(ql.Option.Put, strike)
    model = ql.HestonModel(ql.HestonProcess(_curve(rate), _curve(0), spot, *terms))

    def priced(exercise: ql.Exercise, engine: ql.PricingEngine) -> float:
        option = ql.VanillaOption(payoff, exercise)
        option.setPricingEngine(engine)
        return option.NPV()

    european = ql.EuropeanExercise(TODAY + days)
    value = priced(european, ql.AnalyticHestonEngine(model))
    ours = s.Exercise(days / 365, style="american")
    early = ql.AmericanExercise(TODAY, TODAY + days)
    if dates:
        ours = s.Exercise(days / 365, dates, at_start=False)
        early = ql.BermudanExercise([TODAY + days * n // dates for n in range(1, dates + 1)])
    if dates != 1:  # the premium from two grids, on top of the formula
        engines = (ql.FdHestonVanillaEngine(model, 180 * n, 150 * n, 60 * n) for n in (1, 2))
        coarse, fine = (priced(early, each) - priced(european, each) for each in engines)
        value += fine + (fine - coarse) / (3 if dates else 1)
    return s.Problem(s.Heston(100, *terms, rate=rate), s.Put(strike), ours), value


def caplet(rng: random.Random) -> Drawn:
    """By Black's formula."""
    period, forward = rng.choice((0.5, 1)), rng.uniform(0.02, 0.06)
    volatility, fixing = rng.uniform(0.1, 0.6), rng.randint(1, 29)
    spread = volatility * math.sqrt(fixing)
    strike, end = forward * math.exp(rng.uniform(-0.5, 0.5) * min(spread, 1)), fixing + period
    terms = {"period": period, "end": end, "volatility": volatility}
    if rng.random() < 0.5:
        terms |= {"correlation": {"decay": 0.1}, "factors": min(3, round(end / period))}
    high, cdf = math.log(forward / strike) / spread + spread / 2, NormalDist().cdf
    black = forward * cdf(high) - strike * cdf(high - spread)
    payoff = s.Swaption("payer", strike, 100, fixing, end, period)
    value = 100 * period * black / (1 + period * forward) ** (end / period)
    return s.Problem(s.LiborMarketModel(forwards=forward, **terms), payoff), value


KINDS = kink, barrier, dividend, moneyness, heston, caplet
TITLES = "Kinks", "Barriers", "Dividends", "Far from the money", "Heston", "Caplets"


class Trial(NamedTuple):
    seed: int
    kind: str
    price: float
    std_error: float
    value: float
    held: bool
    notes: str

    @property
    def error(self) -> float:
        return self.price / self.value - 1

    @property
    def is_far(self) -> bool:
        off = abs(self.price - self.value)
        return off > QUIET_LIMIT * self.value and off > QUIET_ERRORS * self.std_error


def trial(seed: int) -> Trial:
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    kind = KINDS[seed % len(KINDS)]
    problem, value = kind(random.Random(seed))
    effort = {"target_std_error": STD_ERROR * value, "paths": MOST_PATHS}
    result = s.solve(problem, seed=seed, trainer=common.QUIET, evaluation=effort)
    (low, high), rounding = result.interval, 1e-6 * value
    held = low - rounding <= value <= high + result.gap.value + rounding
    notes = " ".join(note[:40] for note in result.notes if "paths ran out" not in note)
    return Trial(seed, kind.__name__, result.price, result.std_error, value, held, notes)


def summary(name: str, trials: list[Trial]) -> list[object]:
    errors, far = [abs(each.error) for each in trials], [each for each in trials if each.is_far]
    shown = f"{np.median(errors):.3%}", f"{max(errors):.2%}"
    counts = sum(each.held for each in trials), sum(bool(each.notes) for each in trials)
    return [name, len(trials), *counts, *shown, len(far)]


def intervals() -> str:
    with multiprocessing.Pool(initializer=common.keep_freed_memory) as pool:
        trials = pool.map(trial, range(1000, 1200), chunksize=1)
    groups = {kind.__name__: [t for t in trials if t.kind == kind.__name__] for kind in KINDS}
    header = ["Kind", "Problems", "Held", "With a note", "Median error", "Largest error", "Far off"]
    named = zip(TITLES, groups.values(), strict=True)
    return common.show(header, (summary(*each) for each in (*named, ("All", trials))))


TABLES = common.by_name(intervals)
