"""The stopping rule: stop at the first date whose network says so."""

import numpy as np
import torch
from torch import Tensor, nn

from stopping.kernels.streams import Stream
from stopping.policy.knots import interpolation
from stopping.policy.networks import EVERY, StackedNetworks
from stopping.policy.rights import NEVER, SeveralRights
from stopping.policy.settings import Model
from stopping.policy.value import ValueNetworks
from stopping.problem.problem import Problem
from stopping.simulation.choice import choose_view
from stopping.simulation.fastest import simulator
from stopping.simulation.view import View

_SURE = 100.0  # twice the logit of a stop that the contract makes


class StoppingRule(nn.Module):
    """The stopping rule for one problem.

    Maturity needs no network. If the start is the same on every path, `stop_at_start` holds that
    one decision, which pricing settles; a network at time 0 then serves other starts alone.
    An American option has a further rule for each of its coarser grids, as further outputs.
    """

    mean: Tensor
    scale: Tensor
    unit: Tensor
    seen: Tensor
    stop_at_start: Tensor
    closed: Tensor

    def __init__(
        self,
        problem: Problem,
        model: Model,
        seed: int,
        view: View | None = None,
        *,
        _rights: SeveralRights | None = None,
    ) -> None:
        super().__init__()
        self.problem, self.seed = problem, seed
        self.model = model = model.for_problem(problem)
        self.view = view or choose_view(problem, model.inputs)
        self.carried_over = False
        """Whether it was trained for another problem, and not for this one."""
        self.has_region = bool(model.region)
        self.first = 0 if self.has_region and problem.timeline.at_start else problem.first_choice
        """The first date that has a network."""
        objective, dates, inputs = model.objective, problem.last, self.view.width
        self.skip_worthless = objective.skip_worthless and problem.worthless_is_useless
        self.rights = _rights  # given only if they read another policy's networks
        if problem.rights and _rights is None:
            self.rights = SeveralRights(problem.rights, objective.skip_worthless)
        self.register_buffer("closed", _closed_dates(problem), persistent=False)

        def shared(first: int) -> np.ndarray | None:
            knots = model.network.knots
            return interpolation(problem, first, knots) if knots and dates > first else None

        generator = Stream(seed, "weights").generator()
        outputs = self.rights.scores if self.rights else self.closed.shape[2]
        self.networks = StackedNetworks(
            dates - self.first, inputs, outputs, model.network, generator, shared(self.first)
        )
        # Networks that nothing uses must be frozen, or DDP would wait for their gradients.
        self.networks.requires_grad_(dates > self.first and not problem.payoff.is_automatic)
        self.value: ValueNetworks | None = None
        if objective.value_network and problem.process.factors:
            hedge = self.view.hedge
            sizes = inputs, hedge.count, hedge.bets, self.rights.series if self.rights else 1
            self.value = ValueNetworks(problem.times, sizes, generator, shared(0))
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
        return self.problem.timeline.at_start and self.problem.first_choice == 1

    @torch.no_grad()
    def calibrate(self) -> None:
        """Take the scales of inputs and rewards from a pilot run, the same on every rank."""
        source, stream = simulator(self.view), Stream(self.seed, "pilot")
        features, rewards, *_ = source.sample(stream)
        reached = source.sample(stream, scattered=True).features if self.has_region else features
        self.seen.copy_(torch.stack(reached[:-1].aminmax(dim=1)))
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
        if self.value is not None and (weights := self.value.networks.interpolation) is not None:
            # Interpolated networks could not undo scales that bend between their knots.
            for scales in (self.mean, self.scale, self.value.offset):
                scales.copy_((weights @ scales[weights.argmax(0)].flatten(1)).view_as(scales))

    def standardise(self, features: Tensor, dates: slice = EVERY) -> Tensor:
        """The networks' inputs, from features [date, path, feature] before maturity."""
        return (features - self.mean[dates]).div_(self.scale[dates])

    def scores(self, inputs: Tensor, dates: slice = EVERY) -> Tensor:
        """The networks' outputs [date, path, output] at dates before maturity."""
        if self.problem.payoff.is_automatic:  # the first feature says whether it stops
            stops = inputs[..., :1] * self.scale[dates, :, :1] + self.mean[dates, :, :1]
            return (stops - 0.5) * _SURE
        # Not `dates.indices`, at which older versions of torch.compile split the graph.
        start, step = dates.start or 0, dates.step or 1
        stop = self.problem.last if dates.stop is None else dates.stop
        skipped = int(start < self.first)
        own = slice(start + skipped * step - self.first, stop - self.first, step)
        own = EVERY if dates == EVERY else own
        scores = self.networks(inputs[skipped:], own).float()
        return (
            nn.functional.pad(scores, (0, 0, 0, 0, skipped, 0), value=NEVER) if skipped else scores
        )

    def rule_logits(
        self, inputs: Tensor, payoffs: Tensor, dates: slice = EVERY, any_start: bool = False
    ) -> Tensor:
        """With one right, the log-odds of stopping [date, path, rule]. A rule stops at 0 or more.
        With `any_start`, time 0 is decided by its network although pricing settles it."""
        closed = self.closed[dates]
        if any_start and not dates.start:
            closed = closed.clone()
            closed[:1, :, :1].fill_(False)
        if self.skip_worthless:
            closed = closed | (payoffs[..., None] <= 0)
        return self.scores(inputs, dates).masked_fill(closed, NEVER)

    def logits(self, inputs: Tensor, payoffs: Tensor, dates: slice = EVERY) -> Tensor:
        """Those [date, path] of the policy's own rule."""
        return self.rule_logits(inputs, payoffs, dates)[..., 0]

    def waiting_value(
        self, date: int, features: Tensor, rewards: Tensor, deflator: Tensor | None
    ) -> Tensor:
        """The value network's guess at what waiting earns [path], like a reward. With several
        rights it is [path, rest, rights left], for each state that the next date may begin in."""
        series = self.waiting_series(date, features, rewards, deflator)
        if self.rights:
            return self.rights.totals(date, series[:, :-1], series[:, -1:])
        return series[:, 1] + series[:, 0]

    def waiting_series(
        self, date: int, features: Tensor, rewards: Tensor, deflator: Tensor | None
    ) -> Tensor:
        """What that is made of [path, series + 1]: the network's premiums, and their baseline."""
        assert self.value is not None
        now = slice(date, date + 1)
        constants = self.value.constants(self.standardise(features[None], now), now)[0]
        scale = self.unit if deflator is None else self.unit * deflator[:, None]
        baseline = rewards[:, None] + scale * self.value.offset[date]
        return torch.cat((scale * constants, baseline), dim=1)

    def forward(self, features: Tensor, dates: slice = EVERY) -> Tensor:
        """The logits [date, path] for features [date, path, feature]."""
        return self.logits(self.standardise(features, dates), features[..., -1], dates)


def _closed_dates(problem: Problem) -> Tensor:
    """Where a rule may not stop, [date, 1, rule]."""
    kept = np.pad(problem.timeline.on_grids[:-1], ((1, 0), (0, 0)), constant_values=True)
    early = np.arange(problem.last) < problem.first_choice
    return torch.from_numpy(early[:, None] | ~kept)[:, None]


def _spread(values: Tensor) -> Tensor:
    """The standard deviation of the values that are not zero; or their size; or 1."""
    values = values[values != 0]
    if not len(values):
        return values.new_ones(())
    spread, size = values.std(correction=0), values.abs().mean()
    return spread if spread > 1e-4 * size else size
