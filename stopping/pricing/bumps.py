"""Greeks by central differences: the policy is applied afresh to bumped paths with the same noise.

This is right through jumps in the payoff and for any process, but costs a simulation per bump.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from stopping.kernels.streams import Stream
from stopping.policy.policy import Policy
from stopping.pricing.loop import block_size
from stopping.pricing.moments import Sample, paired
from stopping.pricing.rollout import roll_out
from stopping.simulation.fastest import simulator
from stopping.simulation.plain import Simulator

MOST_ASSETS = 32
VOLATILITY_BUMP, RATE_BUMP = 0.005, 0.001
SPOT_BUMP = 0.05  # of the asset's standard deviation at maturity


class Bumps:
    def __init__(self, policy: Policy, stream: Stream, device: torch.device) -> None:
        self.policy, self.stream, self.problem = policy, stream, policy.problem
        self.source, assets = simulator(policy.view, device), policy.problem.process.assets
        self.stopped = bool(policy.stop_at_start)
        self.origin = self.source.start(stream, 0, 1).market
        self.steps = self._spot_steps()
        self.names = ["delta", "gamma"]
        self.bumped: list[tuple[Simulator, Simulator, float]] = []
        for name, parameter, size, units in (
            ("vega", "volatility", VOLATILITY_BUMP, np.eye(assets)),
            ("rho", "rate", RATE_BUMP, np.ones(1)),
        ):
            if self.problem.process.bumped(parameter, units[0] * size) is not None:
                self.names.append(name)
                for unit in units:
                    up, down = (self._bump(parameter, unit * size * side) for side in (1, -1))
                    self.bumped.append((up, down, size))
        self.block = 4 if self.stopped else block_size(self.source)
        self.cost = self.source.cost * (1 + 2 * assets + 2 * len(self.bumped))

    def _bump(self, parameter: str, amount: Any) -> Simulator:
        if self.stopped:
            return self.source
        process = self.problem.process.bumped(parameter, amount)
        assert process is not None
        return simulator(
            self.policy.view.of(self.problem.with_process(process)), self.source.device
        )

    def _spot_steps(self) -> list[float]:
        plain, stream = Simulator(self.policy.view), Stream(self.policy.seed, "pilot")
        start = plain.start(stream, 0, 256)
        for state, _ in self.problem.walk(start, range(self.problem.last + 1), stream, 0):
            spread = self.problem.prices(state).std(0)
        spot = self.problem.prices(start)[0].abs()
        steps = torch.where(
            spot > 0, (SPOT_BUMP * spread).clamp(spot / 500, spot / 50), SPOT_BUMP * spread
        )
        return [step or SPOT_BUMP for step in steps.tolist()]

    def _values(self, source: Simulator, market: Tensor, first: int, count: int) -> Tensor:
        start = self.problem.start_at(market)
        if self.stopped:
            return self.problem.reward(0, start, self.problem.value(0, start)).expand(count)
        paths = source.onwards(start, count, range(self.problem.last + 1), self.stream, first)
        return roll_out(self.policy, paths, self.stream.antithetic).earned(paths)

    def sample(self, first: int, count: int) -> Sample:
        centre = self._values(self.source, self.origin, first, count)
        delta, gamma, others = [], [], []
        for asset, step in enumerate(self.steps):
            shift = torch.zeros_like(self.origin)
            shift[0, asset] = step
            up, down = (
                self._values(self.source, self.origin + s, first, count) for s in (shift, -shift)
            )
            delta.append((up - down) / (2 * step))
            gamma.append((up - 2 * centre + down) / step**2)
        for higher, lower, size in self.bumped:
            up, down = (
                self._values(source, self.origin, first, count) for source in (higher, lower)
            )
            others.append((up - down) / (2 * size))
        values = torch.stack((*delta, *gamma, *others), dim=1)
        return Sample(paired(values, self.stream.copies), torch.empty(0))
