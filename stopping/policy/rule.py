"""The stopping rule: stop at the first date whose network says so."""

import torch
from torch import Tensor, nn

from stopping.kernels.streams import Stream
from stopping.policy.networks import EVERY, StackedNetworks
from stopping.policy.settings import Model
from stopping.policy.value import ValueNetworks
from stopping.problem.problem import Problem
from stopping.simulation.choice import choose_view
from stopping.simulation.fastest import simulator
from stopping.simulation.view import View

NEVER = -1e4  # the logit of a state in which stopping is ruled out


class StoppingRule(nn.Module):
    """The stopping rule for one problem.

    Maturity needs no network, and neither does a start that is the same on every path:
    `stop_at_start` holds that one decision, which pricing settles.
    """

    mean: Tensor
    scale: Tensor
    unit: Tensor
    seen: Tensor
    stop_at_start: Tensor

    def __init__(self, problem: Problem, model: Model, seed: int, view: View | None = None) -> None:
        super().__init__()
        self.problem, self.model, self.seed = problem, model, seed
        self.view = view or choose_view(problem, model.inputs)
        self.first = problem.first_choice
        """The first date that has a network."""
        objective = model.objective
        self.skip_worthless = objective.skip_worthless and problem.worthless_is_useless
        dates, inputs = problem.last, self.view.width
        generator = Stream(seed, "weights").generator()
        self.networks = StackedNetworks(dates - self.first, inputs, 1, model.network, generator)
        self.networks.requires_grad_(dates > self.first)  # or DDP would wait for their gradients
        self.value: ValueNetworks | None = None
        if objective.value_network and problem.process.factors:
            self.value = ValueNetworks(dates, inputs, self.view.hedge.count, generator)
        self.register_buffer("mean", torch.zeros(dates, 1, inputs))
        self.register_buffer("scale", torch.ones(dates, 1, inputs))
        self.register_buffer("unit", torch.ones(()))
        self.register_buffer("seen", torch.zeros(2, dates, inputs))
        self.register_buffer("stop_at_start", torch.tensor(False))
        self.float()  # whatever torch's default is

    @property
    def worthless_is_useless(self) -> bool:
        return self.problem.worthless_is_useless

    @property
    def settles_start(self) -> bool:
        """Whether time 0 is an exercise date with one and the same state on every path."""
        return self.problem.exercise.at_start and self.first == 1

    @torch.no_grad()
    def calibrate(self) -> None:
        """Take the scales of inputs and rewards from a pilot run, the same on every rank."""
        features, rewards, _ = simulator(self.view).sample(Stream(self.seed, "pilot"))
        self.seen.copy_(torch.stack(features[:-1].aminmax(dim=1)))
        if self.model.inputs.standardise:
            spread, mean = torch.std_mean(features, dim=1, keepdim=True)
            typical = spread.square().mean(0).sqrt()
            # Mostly zero, a payoff's spread would say how rare it is rather than how large.
            typical[0, -1] = _spread(features[..., -1])
            size = features.abs().amax((0, 1))
            typical = torch.where(typical > 1e-5 * size, typical, size + (size == 0))
            self.mean.copy_(mean[:-1])
            self.scale.copy_(torch.maximum(spread[:-1], typical / 2))
            self.unit.copy_(_spread(rewards[1:]))
        if self.value is not None:
            self.value.offset.copy_((rewards[-1] - rewards[:-1]).mean(1, keepdim=True) / self.unit)

    def standardise(self, features: Tensor, dates: slice = EVERY) -> Tensor:
        """The networks' inputs, from features [date, path, feature] before maturity."""
        return (features - self.mean[dates]).div_(self.scale[dates])

    def logits(self, inputs: Tensor, payoffs: Tensor, dates: slice = EVERY) -> Tensor:
        """Log-odds of stopping [date, path] at dates before maturity. The rule is logit >= 0."""
        start, stop, _ = dates.indices(self.problem.last)
        skipped = max(self.first - start, 0)
        own = EVERY if dates == EVERY else slice(start + skipped - self.first, stop - self.first)
        logits = self.networks(inputs[skipped:], own).squeeze(2).float()
        if self.skip_worthless:
            logits = logits.masked_fill(payoffs[skipped:] <= 0, NEVER)
        return nn.functional.pad(logits, (0, 0, skipped, 0), value=NEVER) if skipped else logits

    def forward(self, features: Tensor, dates: slice = EVERY) -> Tensor:
        """The logits [date, path] for features [date, path, feature]."""
        return self.logits(self.standardise(features, dates), features[..., -1], dates)


def _spread(values: Tensor) -> Tensor:
    """The standard deviation of the values that are not zero; or their size; or 1."""
    values = values[values != 0]
    if not len(values):
        return values.new_ones(())
    spread, size = values.std(correction=0), values.abs().mean()
    return spread if spread > 1e-4 * size else size
