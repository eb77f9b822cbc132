"""Greeks by finite differences: the policy is applied afresh to bumped paths with the same noise.

This is right through jumps in the payoff and for any process, but costs a simulation per bump.
A second size of bump, twice the first, tells whether a Greek can be relied on.
"""

import copy
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from stopping.effort.cost import power_of_two
from stopping.effort.pricing import BREACH_SAVINGS, block_size
from stopping.kernels.streams import Stream
from stopping.policy.policy import Policy
from stopping.pricing import moving_boundary
from stopping.pricing.moments import Sample, paired
from stopping.pricing.moving_boundary import TRIED
from stopping.pricing.rollout import exercises, outcomes, weighted
from stopping.pricing.scales import ROUNDING, bump_sizes
from stopping.problem.problem import Problem, State
from stopping.problem.processes.correlated import CorrelatedPrices
from stopping.problem.processes.local_volatility import smiles_of
from stopping.problem.processes.mean_reverting import MeanReverting
from stopping.problem.processes.process import Process
from stopping.simulation.fastest import simulator
from stopping.simulation.plain import Paths

MOST_ASSETS = 32
_LEFT_OVER = 10  # the change with the bump, over the error that extrapolation leaves
Value = Callable[[float], Tensor]  # each path's, after a bump of so many steps


def wants_correlation_risk(problem: Problem) -> bool:
    is_wanted = smiles_of(problem.process) is not None or problem.timeline.has_observations
    return is_wanted and problem.process.assets > 1


class Bumps:
    """Its samples hold each Greek. If `checked`, how much each changes with the size follows."""

    def __init__(self, policy: Policy, stream: Stream, device: torch.device, pilot: int) -> None:
        """`pilot` paths, over all assets, find how a smile moves the boundary."""
        self.policy, self.stream, self.problem = policy, stream, policy.problem
        self.source, process = simulator(policy.view, device), policy.problem.process
        self.stopped = bool(policy.stop_at_start)
        self.origin = self.source.start(stream, 0, 1)
        has_breach_bets = policy.view.hedge.breaches is not None
        self.sizes = bump_sizes(self.problem, has_breach_bets)
        grid = self.problem.timeline.american_grid
        self.checked = self.stopped or self.problem.timeline.has_observations
        self.weights = grid.weights if grid and grid.kinked else [1.0]
        """Of each rule. Only on a kink is the grid's shortfall large enough to show in a Greek."""
        self.names = ["delta", "gamma"]
        for name, bump in ("vega", "volatility"), ("rho", "rate"):
            zero = np.zeros(process.assets if name == "vega" else ())
            if process.bumped(bump, zero) is not None:
                self.names.append(name)
        if process.any_time:
            self.names.append("theta")
        self.has_smiles = smiles_of(process) is not None
        """A surface is fitted again for another spot or a later day, so those bump the process."""
        can_move = (self._correlated(steps) is not None for steps in (2, -2))
        if wants_correlation_risk(self.problem) and all(can_move):
            self.names.append("correlation_risk")
        self.block = 4 if self.stopped else block_size(self.source)
        # The second size is not counted: it checks the paths, and should not halve them.
        self.cost = self.source.cost * (3 + 2 * process.assets * (1 + ("vega" in self.names)))
        if has_breach_bets:
            self.cost *= BREACH_SAVINGS  # so that fewer paths are taken
        self._problems: dict[tuple[str, int, float], Problem] = {}
        self._views = {self.problem: policy.view}
        self._shares: list[float] = []
        """For each asset, how much of a bump of its spot the rule is shown, if not all."""
        if self.has_smiles and not (self.stopped or self.problem.payoff.is_automatic):
            self._counts = moving_boundary.counting_inputs(policy.view)
            self._shares = [
                self._best_share(i, pilot // process.assets) for i in range(process.assets)
            ]

    def with_check(self) -> "Bumps":
        twin = copy.copy(self)
        twin.checked = True
        return twin

    def _paths(self, problem: Problem, start: State, stream: Stream, rows: range) -> Paths:
        if problem not in self._views:
            self._views[problem] = self.policy.view.of(problem)
        source = simulator(self._views[problem], self.source.device)
        return source.onwards(start, len(rows), range(problem.last + 1), stream, rows.start)

    def _earned(self, paths: Paths, seen: Paths) -> Tensor:
        """On each of the paths, by the decisions on those that the rule has `seen`."""
        ways = (exercises(self.policy, seen, rule) for rule in range(len(self.weights)))
        found = outcomes(self.policy, paths, self.stream.antithetic, *ways)
        return weighted(self.weights, [outcome.earned(paths) for outcome in found])

    def _partly_seen(self, base: Paths, bumped: Paths, share: float) -> Tensor:
        return self._earned(
            bumped, moving_boundary.partly_bumped(base, bumped, share, self._counts)
        )

    @torch.no_grad()
    def _best_share(self, asset: int, paths: int) -> float:
        stream, rewards = replace(self.stream, purpose="boundary"), np.zeros(len(TRIED))
        block = power_of_two(paths, 64, self.block)
        for first in range(0, max(paths, 1), block):
            rows = range(first, first + block)
            base = self._paths(self.problem, self.origin, stream, rows)
            for steps in (2, -2):
                bumped = self._paths(*self._with_spot(asset, steps), stream, rows)
                rewards += [float(self._partly_seen(base, bumped, each).mean()) for each in TRIED]
        return moving_boundary.best_share(rewards)

    def sample(self, first: int, count: int) -> Sample:
        rows, stream = range(first, first + count), self.stream.remembering()
        base = self._paths(self.problem, self.origin, stream, rows) if self._shares else None

        def value(problem: Problem, start: State, asset: int | None = None) -> Tensor:
            """`asset` is the one whose spot is bumped."""
            if self.stopped:
                return problem.reward(0, start, problem.value(0, start)).expand(count)
            if base is not None and problem is self.problem:
                return self._earned(base, base)
            paths = self._paths(problem, start, stream, rows)
            if base is None or asset is None:
                return self._earned(paths, paths)
            return self._partly_seen(base, paths, self._shares[asset])

        def moved(name: str, asset: int) -> Value:
            if self.stopped:  # the payoff knows nothing of the model
                return lambda _: centre
            return lambda steps: value(*self._started(self._moved(name, asset, steps)))

        def later(steps: float) -> Tensor:
            if self.stopped:
                return centre
            problem = self._moved("time", 0, steps)
            return value(*self._started(problem)) / problem.discount(problem.times[0])

        centre, assets = value(self.problem, self.origin), range(self.problem.process.assets)
        sizes = (1, 2) if self.checked else (1,)
        spots = [self._by_spot(asset, centre, value, sizes) for asset in assets]
        found = [delta for delta, _ in spots] + [gamma for _, gamma in spots]
        if "vega" in self.names:
            for asset in assets:
                step = self.sizes.volatility[asset]
                found.append(_central(moved("volatility", asset), step, sizes))
        if "rho" in self.names:
            found.append(_central(moved("rate", 0), self.sizes.rate, sizes))
        if "theta" in self.names:
            found.append(_one_sided(centre, functools.cache(later), self.sizes.time, sizes))
        if "correlation_risk" in self.names:
            found.append(_central(moved("correlation", 0), self.sizes.correlation, sizes))
        values, *coarse = (torch.stack(each, dim=1) for each in zip(*found, strict=True))
        if coarse:
            change = coarse[0] - values
            if self.problem.timeline.has_observations:
                # A note's bumps are large. Their error goes as their square, and is taken off.
                values, change = values - change / 3, change / _LEFT_OVER
            values = torch.cat((values, change), dim=1)
        return Sample(paired(values, self.stream.copies), torch.empty(0))

    def _moved(self, name: str, asset: int, steps: float) -> Problem:
        if (name, asset, steps) not in self._problems:
            problem, sizes = self.problem, self.sizes
            moved = problem.starting_at(steps * sizes.time) if name == "time" else problem
            if name != "time" or self.has_smiles or isinstance(problem.process, MeanReverting):
                process = self._bumped(name, asset, steps)
                assert process is not None
                moved = moved.with_process(process)
            self._problems[name, asset, steps] = moved
        return self._problems[name, asset, steps]

    def _started(self, problem: Problem) -> tuple[Problem, State]:
        """A bump may move the start too, as that of Heston's variance does."""
        noise = problem.process.noise(self.stream, 0, 0, 1, self.source.device)
        return problem, self.origin._replace(market=problem.start(noise).market)

    def _bumped(self, name: str, asset: int, steps: float) -> Process | None:
        if name == "correlation":
            return self._correlated(steps)
        process, size = self.problem.process, np.array(getattr(self.sizes, name))
        amount = size * (np.arange(process.assets) == asset) if size.ndim else size
        return process.bumped(name, steps * amount)

    def _correlated(self, steps: float) -> Process | None:
        process = self.problem.process
        if not isinstance(process, CorrelatedPrices):
            return None
        return process.with_more_correlation(steps * self.sizes.correlation)

    def _start(self, asset: int, shift: float) -> State:
        market = self.origin.market.clone()
        market[0, asset] += shift
        return self.problem.start_at(market)

    def _with_spot(self, asset: int, steps: float) -> tuple[Problem, State]:
        """The problem and its start, with a spot bumped by so many steps."""
        start = self._start(asset, steps * self.sizes.spot[asset])
        # What has been seen today, such as a breach, is a fact that a bump must not change.
        seen = len(self.problem.payoff.barriers)
        if self.problem.timeline.has_observations:
            seen = start.memory.shape[1]
        memory = torch.cat((self.origin.memory[:, :seen], start.memory[:, seen:]), dim=1)
        refits = self.has_smiles and not self.stopped
        problem = self._moved("spot", asset, steps) if refits else self.problem
        return problem, self.origin._replace(market=start.market, memory=memory)

    def _by_spot(
        self,
        asset: int,
        centre: Tensor,
        value: Callable[[Problem, State, int], Tensor],
        sizes: Sequence[int],
    ) -> tuple[list[Tensor], list[Tensor]]:
        """Delta and gamma, each for bumps of these sizes."""
        step, flags = self.sizes.spot[asset], len(self.problem.payoff.barriers)

        def crosses(steps: float) -> bool:
            start = self._start(asset, steps * step)
            return not torch.equal(start.memory[:, :flags], self.origin.memory[:, :flags])

        def at(steps: float) -> Tensor:
            return value(*self._with_spot(asset, steps * (step / self.sizes.spot[asset])), asset)

        if self.problem.payoff.bridges and (crosses(2) or crosses(-2)):
            # The value has a kink at a continuous barrier, so all bumps lead away from it.
            side = -1 if crosses(2) else 1
            away = functools.cache(lambda steps: at(side * steps))
            bends = [2 * centre - 5 * away(n) + 4 * away(2 * n) - away(3 * n) for n in sizes]
            gammas = [bend / (n * step) ** 2 for n, bend in zip(sizes, bends, strict=True)]
            return _one_sided(centre, away, side * step, sizes), gammas
        while True:
            sides = [(at(n), at(-n), n * step) for n in sizes]
            deltas = [(up - down) / (2 * size) for up, down, size in sides]
            gammas = [self._bend(up - 2 * centre + down) / size**2 for up, down, size in sides]
            # Stopped at once, the value is the payoff, whose kinks a smaller bump can avoid.
            smooth = not self.stopped or torch.allclose(gammas[0], gammas[1], rtol=0.05, atol=0)
            if smooth or step <= self.sizes.least_spot[asset]:
                return deltas, gammas
            step /= 2

    def _bend(self, difference: Tensor) -> Tensor:
        """A second difference. If it is of exact values, what is only their rounding is 0."""
        if not self.stopped:
            return difference
        prices = self.problem.prices(self.problem.probe)
        size = math.hypot(float(prices.abs().max()), self.problem.immediate_reward())
        return difference * (difference.abs() > 4 * ROUNDING * size)


def _central(at: Value, step: float, sizes: Sequence[int]) -> list[Tensor]:
    return [(at(n) - at(-n)) / (2 * n * step) for n in sizes]


def _one_sided(centre: Tensor, at: Value, step: float, sizes: Sequence[int]) -> list[Tensor]:
    """The slope to second order, from values to one side."""
    return [(4 * at(n) - at(2 * n) - 3 * centre) / (2 * n * step) for n in sizes]
