"""Markets beyond Black-Scholes: processes as a user would write them, and values to check against.

Merton's Bermudan and American values are from a Fourier grid. The swing's are those of arXiv
2511.01587.
"""

import math

import numpy as np
import QuantLib as ql
import torch

import stopping as s

HESTON = {"spot": 100, "v0": 0.04, "kappa": 1, "theta": 0.04, "vol_of_vol": 0.4, "rho": -0.5}
CRASHES = {"intensity": 0.1, "mean": -0.9, "volatility": 0.45}
JUMPS = {"intensity": 0.5, "mean": -0.1, "volatility": 0.1}
# By spot and then by the number of dates, where 1 is the European and None the American.
MERTON_PUTS = {
    90: {1: 9.28542, 10: 9.94191, 50: 9.99394, None: 10.0040},
    100: {1: 3.14902, 10: 3.22860, 50: 3.23859, None: 3.24125},
}
SPIKY_SWINGS = {40: 500.896, 60: 512.563, 80: 527.912}  # by today's price without its spike


def heston(assets: int, **changes) -> s.Heston:
    return s.Heston(**HESTON | {"rate": 0.05, "dividend_yield": 0.1} | changes, assets=assets)


def max_call(process: s.Process) -> s.Problem:
    return s.Problem(process, s.Call(100, "max"), s.Exercise(3, 9))


def merton(spot: float) -> s.BlackScholes:
    return s.BlackScholes(spot=spot, volatility=0.15, rate=0.05, jumps=CRASHES)


def quarter_put(process: s.Process, dates: int | None) -> s.Problem:
    style = {"dates": dates, "at_start": False} if dates else {"style": "american"}
    return s.Problem(process, s.Put(100), s.Exercise(0.25, **style))


def spiky_swing(today: float) -> s.Problem:
    """The price reverts from `today` to 80, and has a spike of 5 on top of that."""
    times = np.arange(1, 21) / 20
    spikes = {"intensity": 52, "mean": 20, "volatility": 60, "mean_reversion": 126}
    usual = 52 * 20 / 126  # the mean of what is left of the spikes
    forward = 80 + (today - 80) * np.exp(-8 * times) + usual + (5 - usual) * np.exp(-126 * times)
    curve = {"times": times.tolist(), "values": forward.tolist()}
    process = s.MeanReverting(curve, 8, 11, 0.03, kind="normal", spikes=spikes)
    return s.Problem(process, s.Forward(50), s.Exercise(1, 20, at_start=False, rights=10))


def bates_put(strike: float, dates: int, jumps: dict[str, float]) -> float:
    """QuantLib's price of a put for a year on `heston(1, dividend_yield=0, jumps=jumps)`: by its
    formula for one date, and by its finite differences for more. The dates must divide 360."""
    today = ql.Settings.instance().evaluationDate
    rate, no_yield = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, each, ql.Actual360()))
        for each in (0.05, 0.0)
    )
    spot, *variance = HESTON.values()
    quote = ql.QuoteHandle(ql.SimpleQuote(spot))
    model = ql.BatesModel(ql.BatesProcess(rate, no_yield, quote, *variance, *jumps.values()))
    days = [today + 360 * k // dates for k in range(1, dates + 1)]
    exercise = ql.BermudanExercise(days) if dates > 1 else ql.EuropeanExercise(days[0])
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), exercise)
    engine = ql.FdBatesVanillaEngine(model, 180, 300, 60) if dates > 1 else ql.BatesEngine(model)
    option.setPricingEngine(engine)
    return option.NPV()


class _WithOneMoreColumn(s.Process):
    """Prices of 100 that each have one more column, on so many steps a year."""

    start: float
    steps: int

    def __init__(self, assets: int):
        self.assets, self.factors = assets, 2 * assets

    def initial(self, noise):
        return torch.cat(
            [noise.new_full((len(noise), self.assets), x) for x in (100, self.start)], 1
        )

    def event_times(self, times):
        return np.arange(1, round(times[-1] * self.steps)) / self.steps


class EulerHeston(_WithOneMoreColumn):
    """The shares of `heston`, on monthly Euler steps."""

    rate, start, steps = 0.05, 0.04, 12

    def step(self, state, start, end, noise):
        (prices, variances), (z, other), dt = state.chunk(2, 1), noise.chunk(2, 1), end - start
        positive = variances.clamp_min(0)
        deviation = (positive * dt).sqrt()
        prices = prices * ((-0.05 - positive / 2) * dt + deviation * z).exp()
        shock = -0.5 * z + math.sqrt(0.75) * other
        return torch.cat((prices, variances + (0.04 - positive) * dt + 0.4 * deviation * shock), 1)


class ConvenienceYields(_WithOneMoreColumn):
    """Commodities whose yields revert, after Gibson and Schwartz."""

    rate, start, steps = 0.04, 0.08, 3

    def step(self, state, start, end, noise):
        (prices, yields), (z, other), dt = state.chunk(2, 1), noise.chunk(2, 1), end - start
        prices = prices * ((0.04 - yields - 0.25**2 / 2) * dt + 0.25 * math.sqrt(dt) * z).exp()
        yields = yields + (0.08 - yields) * dt + 0.15 * math.sqrt(dt) * (0.6 * z + 0.8 * other)
        return torch.cat((prices, yields), 1)


class LognormalVolatilities(s.Process):
    """Unlike shares with a common factor, laid out awkwardly: the logarithms of the volatilities
    come in reverse order, each share's two noises lie together, and the common one is last."""

    rate = 0.03

    def __init__(self, assets: int):
        self.assets, self.factors = assets, 2 * assets + 1
        self.usual = torch.linspace(0.15, 0.35, assets).log()

    def initial(self, noise):
        prices = noise.new_full((len(noise), self.assets), 100)
        return torch.cat((prices, self.usual.flip(0).expand_as(prices)), 1)

    def event_times(self, times):
        return np.arange(1, round(times[-1] * 9)) / 9

    def step(self, state, start, end, noise):
        prices, logs, dt = state[:, : self.assets], state[:, self.assets :].flip(1), end - start
        z = 0.6 * noise[:, -1:] + 0.8 * noise[:, 0:-1:2]
        shock, volatility = -0.4 * z + math.sqrt(0.84) * noise[:, 1:-1:2], logs.exp()
        prices = prices * ((-0.04 - volatility**2 / 2) * dt + volatility * math.sqrt(dt) * z).exp()
        logs = logs + (self.usual - logs) * dt + 0.7 * math.sqrt(dt) * shock
        return torch.cat((prices, logs.flip(1)), 1)


class OneJumpAStep(s.Process):
    """The share of `merton(100)`, which jumps if a uniform is small."""

    rate, factors = 0.05, 3

    def initial(self, noise):
        return noise.new_full((len(noise), 1), 100)

    def step(self, state, start, end, noise):
        (z, trigger, size), dt = noise.chunk(3, 1), end - start
        chance = -math.expm1(-0.1 * dt)
        jump = (torch.special.ndtr(trigger) < chance) * (-0.9 + 0.45 * size)
        drift = (0.05 - 0.15**2 / 2) * dt - math.log1p(chance * math.expm1(-0.9 + 0.45**2 / 2))
        return state * (drift + 0.15 * math.sqrt(dt) * z + jump).exp()


class BestTwo(s.Payoff):
    """A call on the mean of the two highest prices."""

    def value(self, time, prices, memory):
        return (prices.topk(2, dim=1).values.mean(1) - 100).clamp_min(0)
