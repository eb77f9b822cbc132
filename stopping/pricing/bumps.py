"""Greeks by finite differences: the policy is applied afresh to bumped paths with the same noise.

This is right through jumps in the payoff and for any process, but costs a simulation per bump.
Every Greek is taken with two sizes of bump, so that they can be compared.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from stopping.kernels.streams import Stream
from stopping.policy.policy import Policy
from stopping.pricing.loop import block_size
from stopping.pricing.moments import Sample, paired
from stopping.pricing.rollout import exercises, outcomes, weighted
from stopping.pricing.scales import ROUNDING, bump_sizes
from stopping.problem.problem import Problem, State
from stopping.simulation.fastest import simulator

MOST_ASSETS = 32
Value = Callable[[float], Tensor]  # each path's, after a bump of so many steps


class Bumps:
    """Its samples hold each Greek, and then how much each changes if the bump is doubled."""

    checked = True

    def __init__(self, policy: Policy, stream: Stream, device: torch.device) -> None:
        self.policy, self.stream, self.problem = policy, stream, policy.problem
        self.source, process = simulator(policy.view, device), policy.problem.process
        self.stopped = bool(policy.stop_at_start)
        self.origin = self.source.start(stream, 0, 1)
        self.sizes = bump_sizes(self.problem)
        grid = self.problem.timeline.american_grid
        self.weights = grid.weights if grid and grid.kinked else [1.0]
        """Of each rule. Only on a kink is the grid's shortfall large enough to show in a Greek."""
        self.names = ["delta", "gamma"]
        self.names += ["vega"] * (
            process.bumped("volatility", np.zeros(process.assets)) is not None
        )
        self.names += ["rho"] * (process.bumped("rate", np.zeros(())) is not None)
        self.names += ["theta"] * process.any_time
        self.block = 4 if self.stopped else block_size(self.source)
        # The second size is not counted: it checks the paths, and should not halve them.
        self.cost = self.source.cost * (3 + 2 * process.assets * (1 + ("vega" in self.names)))
        self._problems: dict[tuple[str, int, float], Problem] = {}
        self._views = {self.problem: policy.view}

    def sample(self, first: int, count: int) -> Sample:
        def value(problem: Problem, start: State) -> Tensor:
            if self.stopped:
                return problem.reward(0, start, problem.value(0, start)).expand(count)
            if problem not in self._views:
                self._views[problem] = self.policy.view.of(problem)
            source = simulator(self._views[problem], self.source.device)
            paths = source.onwards(start, count, range(problem.last + 1), self.stream, first)
            ways = (exercises(self.policy, paths, rule) for rule in range(len(self.weights)))
            found = outcomes(self.policy, paths, self.stream.antithetic, *ways)
            return weighted(self.weights, [outcome.earned(paths) for outcome in found])

        def moved(name: str, asset: int) -> Value:
            if self.stopped:  # the payoff knows nothing of the model
                return lambda _: centre
            return lambda steps: value(self._moved(name, asset, steps), self.origin)

        def later(steps: float) -> Tensor:
            if self.stopped:
                return centre
            problem = self._moved("time", 0, steps)
            return value(problem, self.origin) / problem.process.discount(problem.times[0])

        centre, assets = value(self.problem, self.origin), range(self.problem.process.assets)
        spots = [
            self._by_spot(asset, centre, lambda at: value(self.problem, at)) for asset in assets
        ]
        pairs = [delta for delta, _ in spots] + [gamma for _, gamma in spots]
        if "vega" in self.names:
            pairs += [_central(moved("volatility", i), self.sizes.volatility[i]) for i in assets]
        if "rho" in self.names:
            pairs.append(_central(moved("rate", 0), self.sizes.rate))
        if "theta" in self.names:
            pairs.append(_one_sided(centre, later(1), later(2), later(4), self.sizes.time))
        fine, coarse = (torch.stack(each, dim=1) for each in zip(*pairs, strict=True))
        values = torch.cat((fine, coarse - fine), dim=1)
        return Sample(paired(values, self.stream.copies), torch.empty(0))

    def _moved(self, name: str, asset: int, steps: float) -> Problem:
        if (name, asset, steps) not in self._problems:
            problem, sizes = self.problem, self.sizes
            if name == "time":
                moved = problem.starting_at(steps * sizes.time)
            else:
                unit = np.arange(problem.process.assets) == asset
                amount = np.array(sizes.rate) if name == "rate" else unit * sizes.volatility[asset]
                process = problem.process.bumped(name, steps * amount)
                assert process is not None
                moved = problem.with_process(process)
            self._problems[name, asset, steps] = moved
        return self._problems[name, asset, steps]

    def _start(self, asset: int, shift: float) -> State:
        market = self.origin.market.clone()
        market[0, asset] += shift
        return self.problem.start_at(market)

    def _by_spot(
        self, asset: int, centre: Tensor, value: Callable[[State], Tensor]
    ) -> tuple[tuple[Tensor, Tensor], tuple[Tensor, Tensor]]:
        """Delta and gamma, each with both sizes of bump."""
        step, flags = self.sizes.spot[asset], len(self.problem.payoff.barriers)

        def crosses(steps: float) -> bool:
            start = self._start(asset, steps * step)
            return not torch.equal(start.memory[:, :flags], self.origin.memory[:, :flags])

        def at(steps: float) -> Tensor:
            # Whether a barrier is breached today is a fact, which a bump must not change.
            start = self._start(asset, steps * step)
            memory = torch.cat((self.origin.memory[:, :flags], start.memory[:, flags:]), dim=1)
            return value(self.origin._replace(market=start.market, memory=memory))

        if self.problem.payoff.bridges and (crosses(2) or crosses(-2)):
            # The value has a kink at a continuous barrier, so all bumps lead away from it.
            side = -1 if crosses(2) else 1
            one, two, three, four, six = (at(side * steps) for steps in (1, 2, 3, 4, 6))
            fine = (2 * centre - 5 * one + 4 * two - three) / step**2
            coarse = (2 * centre - 5 * two + 4 * four - six) / (2 * step) ** 2
            return _one_sided(centre, one, two, four, side * step), (fine, coarse)
        while True:
            sides = [(at(steps), at(-steps), steps * step) for steps in (1, 2)]
            fine, coarse = ((up - down) / (2 * size) for up, down, size in sides)
            bends = [self._bend(up - 2 * centre + down) for up, down, _ in sides]
            gammas = bends[0] / step**2, bends[1] / (2 * step) ** 2
            # Stopped at once, the value is the payoff, whose kinks a smaller bump can avoid.
            smooth = not self.stopped or torch.allclose(*gammas, rtol=0.05, atol=0)
            if smooth or step <= self.sizes.least_spot[asset]:
                return (fine, coarse), gammas
            step /= 2

    def _bend(self, difference: Tensor) -> Tensor:
        """A second difference. If it is of exact values, what is only their rounding is 0."""
        if not self.stopped:
            return difference
        prices = self.problem.prices(self.problem.probe)
        size = math.hypot(float(prices.abs().max()), self.problem.immediate_reward())
        return difference * (difference.abs() > 4 * ROUNDING * size)


def _central(at: Value, step: float) -> tuple[Tensor, Tensor]:
    return (at(1) - at(-1)) / (2 * step), (at(2) - at(-2)) / (4 * step)


def _one_sided(
    centre: Tensor, one: Tensor, two: Tensor, four: Tensor, step: float
) -> tuple[Tensor, Tensor]:
    """The slope to second order, from values 1, 2 and 4 steps to one side."""
    return (4 * one - two - 3 * centre) / (2 * step), (4 * two - four - 3 * centre) / (4 * step)
