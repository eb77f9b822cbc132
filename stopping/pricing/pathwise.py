"""Every asset's Greeks in one pass, for a continuous payoff on Black-Scholes prices.

With each path's stopping date held fixed, the payoff is differentiated along the path. That is
right to first order at a good policy, so it gives delta, vega, rho and theta. Gamma also feels
the stopping date move; it is the likelihood-ratio derivative of delta over the steps before
any path stops.
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from stopping.effort.cost import power_of_two
from stopping.effort.pricing import block_size
from stopping.kernels.streams import Stream
from stopping.kernels.tensors import Constant
from stopping.policy.policy import Policy
from stopping.pricing.moments import Sample
from stopping.pricing.rollout import exercises
from stopping.pricing.scales import time_step
from stopping.problem.problem import Problem
from stopping.problem.processes.gaussian import BlackScholes
from stopping.simulation.fastest import simulator
from stopping.simulation.fused import is_textbook

_GROUP = 16  # paths averaged into one draw, which spares the float64 sums most of their work


def has_pathwise_greeks(problem: Problem) -> bool:
    process = problem.process
    if not (is_textbook(problem) and isinstance(process, BlackScholes)):
        return False
    if problem.first_choice == 0:  # an exercise at time 0 has no first step to take gamma from
        return False
    if problem.is_kinked:  # a stopping date that moves then matters to first order
        return False
    volatility = process.volatility
    constant = not len(volatility.knots) and volatility.values.min() > 0
    # Where a price hardly moves, the likelihood ratio is all noise.
    constant = constant and volatility.values.min() * math.sqrt(problem.times[1]) > 1e-4
    return constant and not len(process.carry.cash.times) and process.correlation.smallest > 1e-3


class Pathwise:
    checked = False

    def __init__(self, policy: Policy, stream: Stream, device: torch.device) -> None:
        problem, process = policy.problem, policy.problem.process
        assert isinstance(process, BlackScholes)
        self.policy, self.stream, self.process = policy, stream, process
        self.source = simulator(policy.view, device)
        self.names = ["delta", "gamma", "vega", "rho", "theta"]
        self.block, self.cost = block_size(self.source), 3 * self.source.cost
        means = [np.broadcast_to(process.mean(0, time), process.assets) for time in problem.times]
        self.forwards = Constant(np.log(process.origin.array) + means)
        self.volatility = Constant(process.volatility.values[0])
        self.times = Constant(problem.times)
        instant = time_step(problem) / 1000
        self.drift = Constant(process.mean(0, instant) / instant)
        self.rate = -math.log(process.discount(instant)) / instant
        self.discounts = Constant([process.discount(time) for time in problem.times])
        self.opening = 1
        """How many steps come before any exercise. The more, the quieter gamma and theta are."""
        if not policy.rights:
            pilot = self.source.sample(Stream(policy.seed, "pilot"))
            self.opening = int(exercises(policy, pilot).min())

    def sample(self, first: int, count: int) -> Sample:
        dates = exercises(self.policy, self.source.paths(self.stream, first, count))
        # Other devices key their draws by the whole block, and have no cache to stay within.
        size = power_of_two(2**18 / self.process.assets, _GROUP, count) if dates.is_cpu else count
        parts = [
            sum(
                self._greeks(*each)
                for each in self._at_exercises(first + low, dates[..., low : low + size])
            )
            for low in range(0, count, size)
        ]
        return Sample(torch.cat(parts), torch.empty(0))  # type: ignore[arg-type]

    def _at_exercises(self, first: int, dates: Tensor) -> Iterator[tuple[Tensor, ...]]:
        """For each exercise: its date [path], whether it takes place, the uncorrelated Brownian
        motions then, and the opening steps' normals. Several rights give one for every date."""
        spans, count = np.diff(self.policy.problem.times), dates.shape[-1]

        def normals(step: int) -> Tensor:
            return self.process.noise(self.stream, step, first, count, dates.device)

        total = normals(1) * math.sqrt(spans[0])
        length = spans[: self.opening].sum()
        opening = total / math.sqrt(length)
        for step in range(1, len(spans) + 1):
            if step > 1:
                moving = dates >= step if dates.ndim == 1 else total.new_ones(count)
                drawn = normals(step)
                total.addcmul_(drawn, (moving * math.sqrt(spans[step - 1]))[:, None])
                if step <= self.opening:
                    opening.add_(drawn, alpha=math.sqrt(spans[step - 1] / length))
            if dates.ndim == 2:
                yield (
                    torch.full_like(dates[step], step, dtype=torch.int64),
                    dates[step],
                    total,
                    opening,
                )
        if dates.ndim == 1:
            yield dates, total.new_ones(count), total, opening

    def _greeks(self, dates: Tensor, taken: Tensor, total: Tensor, opening: Tensor) -> Tensor:
        process, problem = self.process, self.policy.problem
        brownian, time = process.correlation.mix(total), self.times.like(total)[dates]
        sigma, spot = self.volatility.like(total), process.origin.like(total)
        logs = self.forwards.like(total)[dates].addcmul_(brownian, sigma)
        with torch.enable_grad():
            prices = logs.requires_grad_().exp()
            reward = (
                problem.payoff.value(0, prices, prices[:, :0])
                * self.discounts.like(total)[dates]
                * taken
            )
            (exposure,) = torch.autograd.grad(reward.sum(), logs)
        shock, root = process.correlation.mix(opening), math.sqrt(problem.times[self.opening])
        # Passing time shortens the opening steps.
        ageing = torch.addcmul(self.drift.like(total), shock, sigma, value=0.5 / root)
        theta = self.rate * reward.detach() - (ageing * exposure).sum(1)
        score = process.correlation.solve(shock) / (sigma * root)
        growth = exposure.sum(1) if process.carry.drift is None else 0

        def grouped(values: Tensor) -> Tensor:
            return values.unflatten(0, (-1, _GROUP)).mean(1)

        delta = grouped(exposure) / spot
        gamma = grouped(score.mul_(exposure)) / spot / spot - delta / spot
        vega = grouped(brownian.addcmul(time[:, None], sigma, value=-1).mul_(exposure))
        rho = grouped(time * (growth - reward.detach()))
        return torch.cat((delta, gamma, vega, rho[:, None], grouped(theta)[:, None]), dim=1)
