"""What the time step of a scheme does to a price, measured with the steps halved on common noise.

The error of these schemes goes as the step, so it is twice what halving the step changes. A second
halving tells what is left once that has been taken off.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from stopping.effort import pricing as effort
from stopping.policy.policy import Policy
from stopping.pricing.loop import Loop
from stopping.pricing.moments import Z95, Estimate, Moments, Sample, paired
from stopping.pricing.price import Price
from stopping.pricing.rollout import exercises, latest_exercises, outcomes, weighted
from stopping.simulation.fastest import simulator
from stopping.simulation.plain import Paths

ALLOWED = 5e-4  # of the price
_WORTH_REMOVING = 3e-4  # of the price: what is left then stays within the allowed, noise and all
_NOTHING = Estimate(0.0, 0.0)
Weights = tuple[float, ...]  # of the values on whole, half and quarter steps
_BIAS = 2.0, -2.0
_REMOVAL = -1.0, -1.0, 2.0
_LEFT = -1 / 3, 1.0, -2 / 3


class StepBias(NamedTuple):
    """All are rewards, like the values of Price."""

    left: Estimate  # by how much the price is still too high
    removal: Estimate = _NOTHING  # what is added to the price
    european_removal: Estimate = _NOTHING

    def applied_to(self, found: Price) -> Price:
        gain = self.removal.plus(self.european_removal.times(-1))
        return found._replace(
            waiting=found.waiting.plus(self.removal),
            own=found.own.plus(self.removal),
            european=found.european.plus(self.european_removal),
            premium=found.premium.plus(gain),
        )

    def widened(self, interval: list[float], error: float) -> list[float]:
        """An interval of rewards with this standard error, stretched to hold the unbiased one."""
        more = Z95 * (math.hypot(error, self.left.std_error) - error)
        low, high = interval
        return [min(low, low - self.left.value - more), max(high, high - self.left.value + more)]

    def fields(self, sign: int) -> dict[str, Estimate | None]:
        """Those of the result, as prices."""
        correction = self.removal.times(sign) if any(self.removal) else None
        return {"step_bias": self.left.times(sign), "step_correction": correction}

    def notes(self, price: float, sign: int, chosen_by_user: bool) -> list[str]:
        bias, error = self.left.times(sign)
        if abs(bias) <= max(ALLOWED * abs(price), 2 * error):
            return []
        share = f" ({abs(bias / price):.2%})" if price else ""
        remedy = (
            "Shorten max_step, or leave it out." if chosen_by_user else "Set a shorter max_step."
        )
        return [
            f"The time steps make the price too {'high' if bias > 0 else 'low'} by about "
            f"{abs(bias):.2g}{share}, and the interval was widened to hold that. {remedy}"
        ]


NO_BIAS = StepBias(_NOTHING)


def step_bias(policy: Policy, found: Price, reduced: bool, seed: int, loop: Loop) -> StepBias:
    """It is removed if it matters, unless the user has chosen the step."""
    size, chosen = abs(found.waiting.value), policy.problem.process.step_is_given
    wanted = max(found.waiting.std_error, size * ALLOWED / 5)
    halved = _Halved(policy, reduced, seed, loop)
    # A large bias need not be known as closely: it is removed on other paths, or only stated.
    most = found.paths * effort.MEASURING_SHARE
    bias, _ = halved.sums("Halving", [_BIAS], most, wanted, share=0.1)
    if chosen or abs(bias.value) <= max(_WORTH_REMOVING * size, 2 * bias.std_error):
        return StepBias(bias)
    # On fresh paths, since the others were looked at to decide.
    most = found.paths * effort.REMOVING_SHARE
    removal, left, european, _ = halved.sums("Extrapolating", [_REMOVAL, _LEFT], most, wanted)
    return StepBias(left, removal, european)


@dataclass(frozen=True)
class _Halved:
    """A policy's values on ever shorter steps, from one Brownian motion."""

    policy: Policy
    reduced: bool
    seed: int
    loop: Loop

    def sums(
        self, stage: str, rows: list[Weights], most: float, wanted: float, share: float = 0.0
    ) -> list[Estimate]:
        """For each row of weights, the sum of the policy's values; and then the European's. Paths
        are added, up to `most`, until the first has the `wanted` error, or that share of itself."""
        policy, device = self.policy, self.loop.team.device
        problems = map(policy.problem.with_halvings, range(len(rows[0])))
        sources = [simulator(policy.view.of(problem), device) for problem in problems]
        stream = sources[0].stream(self.seed, stage, reduced=self.reduced)

        def sample(first: int, count: int) -> Sample:
            levels = [self._earned(source.paths(stream, first, count)) for source in sources]
            sums = [weighted(row, values) for values in zip(*levels, strict=True) for row in rows]
            return Sample(paired(torch.stack(sums, dim=1), stream.copies), torch.empty(0))

        moments, block = Moments(2 * len(rows)), effort.block_size(sources[0])
        unit = min(block, effort.FEWEST_HALVED)

        def plan(done: int) -> int:
            needed: float = effort.FEWEST_HALVED
            if done:
                value, error = moments.compute()[0]
                needed = min(done * (error / (max(wanted, share * abs(value)) or 1)) ** 2, most)
            return max(done, math.ceil(needed / unit) * unit)

        self.loop.run(stage, moments, sample, plan, block)
        return list(moments.compute())

    def _earned(self, paths: Paths) -> list[Tensor]:
        ways = exercises(self.policy, paths), latest_exercises(self.policy, paths)
        return [each.earned(paths) for each in outcomes(self.policy, paths, self.reduced, *ways)]
