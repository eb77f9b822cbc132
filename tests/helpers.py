"""Problems, quick settings and comparisons that several test files use."""

import math
from pathlib import Path
from statistics import NormalDist

import numpy as np
import torch

from stopping import BlackScholes, Call, Exercise, Policy, Problem, Put, solve
from stopping.kernels.streams import Stream
from stopping.policy.settings import Inputs, Model
from stopping.simulation.choice import choose_view
from stopping.simulation.plain import Simulator

ROOT = Path(__file__).parents[1]


def max_call(assets, dates=9, **changes):
    market = {"spot": 100, "volatility": 0.2, "rate": 0.05, "dividend_yield": 0.1} | changes
    return Problem(BlackScholes(assets=assets, **market), Call(100, "max"), Exercise(3, dates))


def put(spot=36, dates=5, strike=40, **changes):
    market = BlackScholes(**{"spot": spot, "volatility": 0.2, "rate": 0.06} | changes)
    return Problem(market, Put(strike), Exercise(1, dates))


def quick(problem, steps=150, paths=2**15, seed=1, **settings):
    """`solve` with a short training and no progress bars."""
    trainer = {"max_steps": steps, "enable_progress_bar": False} | settings.pop("trainer", {})
    evaluation = {"paths": paths} | settings.pop("evaluation", {})
    return solve(problem, seed=seed, trainer=trainer, evaluation=evaluation, **settings)


def untrained(problem, seed=0, **model):
    policy = Policy(problem, Model(**model), seed)
    policy.calibrate()
    return policy.eval()


def plain(problem, kind="state"):
    return Simulator(choose_view(problem, Inputs(kind)))


def states(problem, count=100_000, seed=0):
    """Raw states and the payoff, [date, path, column], in float64."""
    return plain(problem).paths(Stream(seed, "test"), 0, count).features.double()


def mean_and_error(values):
    values = torch.as_tensor(values).double()
    return float(values.mean()), float(values.std() / math.sqrt(len(values)))


def held_to_maturity(problem, count=200_000):
    rewards = plain(problem, "payoff").paths(Stream(0, "test"), 0, count).rewards
    return mean_and_error(problem.sign * rewards[-1])


def assert_near(estimate, exact, slack=0.0):
    """Within four standard errors, and `slack` of the exact value for a known bias."""
    value, error = estimate
    assert abs(value - exact) <= 4 * error + slack * abs(exact), f"{value} +/- {error}, not {exact}"


def european_max_call(assets):
    """The max-call's European price, from the distribution of the largest of independent prices."""
    levels = np.linspace(100, 3000, 29_001)
    z = (np.log(levels / 100) - (0.05 - 0.1 - 0.02) * 3) / (0.2 * math.sqrt(3))
    below = np.array([NormalDist().cdf(each) for each in z])
    return math.exp(-0.15) * np.trapezoid(1 - below**assets, levels)


def on_grid(problem, points=801):
    """A contract in one-factor Hull-White, by backward quadrature.
    It checks what the contract pays, to about 1e-4 in 100, with no training and no noise."""
    model, payoff, grid = problem.process, problem.payoff, problem.grid.tolist()
    speed = float(model.speeds[0])

    def decayed(rate, span):
        return -math.expm1(-rate * span) / rate

    def variance(start, end):
        edges, volatilities = model.volatility.pieces(start, end)
        weights = np.diff(np.exp(2 * speed * (edges - end))) / (2 * speed)
        return float(volatilities.ravel() ** 2 @ weights)

    x = np.linspace(-7, 7, points) * math.sqrt(variance(0, grid[-1]))
    state, dates = (
        torch.from_numpy(x).float()[:, None],
        problem.times[1 - problem.timeline.at_start :],
    )
    value, best = None, np.minimum if payoff.minimise else np.maximum
    for start, end in zip([*grid[-2::-1], None], grid[::-1], strict=True):
        if end in dates:
            paid = payoff.value(end, state, state[:, :0]).numpy()
            value = paid if value is None else best(value, paid)
        if start is None:
            return float(value[points // 2])
        flow, span = payoff.cash_flow(start, end, state, state[:, :0]), end - start
        value = value if flow is None else value + flow.numpy()
        drift = variance(0, start) * decayed(speed, span)
        means, spread = math.exp(-speed * span) * (x + drift), math.sqrt(variance(start, end))
        normals = np.linspace(-6, 6, 241)
        weights = np.exp(-(normals**2) / 2)
        # Interpolating adds a sixth of the squared spacing to the variance.
        spread = math.sqrt(max(spread**2 - (x[1] - x[0]) ** 2 / 6, 0))
        expected = np.interp(means[:, None] + spread * normals, x, value) @ weights / weights.sum()
        discount = model.bonds(start, state, np.array([end]))[:, 0].numpy()
        value = expected * discount * math.exp(-payoff.discount_spread * span)
