"""Ending a run early, once the policy has stopped improving."""

from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from torch import Tensor

from stopping.effort.pricing import block_size
from stopping.errors import Interrupted
from stopping.policy.policy import Policy
from stopping.pricing.loop import Loop
from stopping.pricing.moments import Z95, Moments, Sample, paired
from stopping.pricing.rollout import roll_out
from stopping.simulation.fastest import simulator
from stopping.system.team import Team

LOOKS = 10
FEWEST, MOST = 2048, 8192  # paths of a look

Weights = dict[str, Tensor]


class Plateau(Callback):
    """Compares the policy with that of a tenth of the steps ago. If they are worth the same, the
    rest of the schedule is run through in one more tenth: stopping at a high learning rate would
    keep its noise."""

    def __init__(self, team: Team, tolerance: float, steps: int) -> None:
        self.team, self.tolerance = team, tolerance
        self.every = max(1, steps // LOOKS)
        self.earlier: Weights | None = None
        self.reached: int | None = None

    def state_dict(self) -> dict[str, Any]:
        return {"earlier": self.earlier, "reached": self.reached}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.earlier, self.reached = state_dict["earlier"], state_dict["reached"]

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        if self.reached is not None:
            pl_module.hurry(self.reached, self.reached + self.every)

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        step = trainer.global_step
        if step % self.every or step + self.every >= trainer.max_steps:
            return
        policy, earlier = pl_module.policy, self.earlier
        now = self.earlier = {k: v.cpu().clone() for k, v in policy.networks.state_dict().items()}
        if earlier is not None and self.team.lead(lambda: self._is_flat(policy, earlier, now)):
            self.reached = step
            pl_module.hurry(step, step + self.every)

    def _is_flat(self, policy: Policy, earlier: Weights, now: Weights) -> bool:
        """Whether the two rules' values differ by less than the tolerance, with 95% confidence.
        They meet the same paths with the same hedge, so only their disagreements add noise."""
        source = simulator(policy.view, self.team.device)
        stream, moments = source.stream(policy.seed, "validation"), Moments(2)
        most = min(MOST, policy.problem.process.supply(stream.purpose) or MOST)

        def sample(first: int, count: int) -> Sample:
            paths = source.paths(stream, first, count)
            values = []
            for weights in (earlier, now):
                policy.networks.load_state_dict(weights)
                values.append(roll_out(policy, paths, hedged=True).earned(paths))
            columns = torch.stack((values[1], values[1] - values[0]), dim=1)
            return Sample(paired(columns, stream.copies), torch.empty(0))

        def within(errors: float) -> bool:
            value, change = moments.compute()
            return abs(change.value) + errors * change.std_error < self.tolerance * abs(value.value)

        def plan(done: int) -> int:
            if not done:
                return min(FEWEST, most)
            return most if within(0) and not within(Z95) else done

        loop = Loop(Team(device=self.team.device))
        try:
            loop.run("Validation", moments, sample, plan, block_size(source))
        except Interrupted:
            return False  # `Guard` stops the run after this step.
        return within(Z95)
