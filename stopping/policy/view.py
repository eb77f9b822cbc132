"""What a policy sees of a state, and which of the next step's noises matter most."""

import copy
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from stopping.errors import InputError
from stopping.kernels.tensors import Constant, ranked
from stopping.policy.settings import Inputs
from stopping.problem.gaussian import GaussianProcess
from stopping.problem.problem import Problem, State, checked

LARGEST = 12
FEW = 32  # up to this many assets, raw prices are shown wherever a summary could lose something


class Sight(NamedTuple):
    features: Tensor  # [path, feature], the payoff last
    reward: Tensor  # [path]
    leaders: Tensor | None  # [path, k], the ranked assets' numbers


class View:
    """Turns states into features. Each is a function of the present state alone."""

    def __init__(self, problem: Problem, inputs: Inputs) -> None:
        self.problem, self.kind = problem, inputs.kind
        process, basket = problem.process, problem.payoff.basket
        assets, traits = process.assets, process.traits()
        self.sign = (basket.sign if basket else 0) or 1
        by_rank = assets > 1 and basket is not None and basket.sign != 0
        self.k = 0
        if inputs.kind == "ranked" or (inputs.kind == "auto" and by_rank):
            self.k = inputs.largest or min(assets, LARGEST)
        if inputs.largest is not None and not inputs.largest == self.k <= assets:
            cause = f"exceeds the {assets} assets" if self.k else "applies only to ranked inputs"
            raise InputError("model.inputs.largest", cause)
        self.traits = Constant(traits) if self.k and traits is not None and traits.size else None
        self.level = inputs.kind == "auto" and basket is not None and not self.k
        gaussian = process if isinstance(process, GaussianProcess) else None
        if self.k:
            complete = inputs.kind == "ranked" or traits is not None
        else:
            complete = assets == 1 or level_is_markov(problem)
        self.raw = inputs.kind == "state" or (
            inputs.kind == "auto" and (basket is None or (assets <= FEW and not complete))
        )
        self.direction = Constant(_direction(problem, gaussian, bool(self.k)))
        self.by_leader = self.k > 1 and process.factors >= assets
        lone = self.level and complete and gaussian is not None
        few = 1 < process.factors <= LARGEST and not lone
        self.picks = self.k if self.by_leader else process.factors * few

    def of(self, problem: Problem) -> "View":
        """The same inputs, taken from a bumped problem."""
        twin = copy.copy(self)
        twin.problem = problem
        return twin

    def see(self, date: int, state: State) -> Sight:
        problem, basket = self.problem, self.problem.payoff.basket
        time, prices = float(problem.times[date]), problem.prices(state)
        payoff, leaders, shape = problem.value(date, state), None, (prices.shape[0], None)
        parts = []
        if self.k:
            top, leaders = ranked(prices, self.k, self.sign)
            parts = self.ranked_features(top, leaders)
        if self.kind == "state":
            shown = state.market.shape[1] - problem.process.hidden
            parts = [state.market[:, :shown], state.memory]
        elif self.kind != "payoff":
            own = checked(problem.payoff, "features", shape, time, prices, state.memory)
            if own is not None:
                parts.append(own)
            else:
                parts += [basket.level(prices)[:, None]] if self.level and basket else []
                parts += [prices, state.memory] if self.raw else [state.memory]
            parts.append(checked(problem.process, "features", shape, time, state.market))
        features = torch.cat((*parts, payoff[:, None]), dim=1)
        return Sight(features, problem.reward(date, state, payoff), leaders)

    def ranked_features(self, top: Tensor, leaders: Tensor) -> list[Tensor]:
        """The ranked prices [..., k], the lead of the first, and each ranked asset's traits."""
        parts = [top, top[..., :1] - top[..., 1:2]]
        if self.traits is not None:
            parts.append(self.traits.like(top)[leaders].flatten(-2))
        return parts

    def shocks(self, noise: Tensor, leaders: Tensor | None) -> Tensor:
        """Standard normals [path, 1 + picks] out of the next step's noise [path, factor]: its
        component along the basket, then single factors, which are independent of each other."""
        direction = self.direction.like(noise)
        along = (noise * direction).sum(1) if len(direction) else noise.new_zeros(len(noise))
        if not self.picks:
            return along[:, None]
        if self.by_leader and leaders is not None:
            return torch.cat((along[:, None], noise.gather(1, leaders)), dim=1)
        return torch.cat((along[:, None], noise[:, : self.picks]), dim=1)

    def names(self, state: State) -> list[str]:
        """A name for each feature."""
        problem, width = self.problem, self.see(0, state).features.shape[1]
        columns, assets, split = (
            problem.columns(state),
            problem.process.assets,
            state.market.shape[1],
        )
        names = [f"price ranked {i + 1}" for i in range(self.k)] + ["lead of the first"] * (
            self.k > 1
        )
        traits = self.traits.array.shape[1] if self.traits else 0
        names += [f"trait {j + 1} of rank {i + 1}" for i in range(self.k) for j in range(traits)]
        if self.kind == "state":
            names = columns[: split - problem.process.hidden] + columns[split:]
        elif (
            self.kind != "payoff"
            and problem.payoff.features(0, problem.prices(state), state.memory) is None
        ):
            names += [columns[0] if assets == 1 else "basket"] * self.level
            names += columns[:assets] * self.raw + columns[split:]
            if width - 1 - len(names) == split - assets:
                names += columns[assets:split]
        return [*names, *(f"input {i + 1}" for i in range(len(names), width - 1)), "payoff"]

    def describe(self) -> str:
        """The inputs in words."""
        if self.kind in ("state", "payoff"):
            return "state, payoff" if self.raw else "payoff"
        words = {
            f"{self.k} {'largest' if self.sign > 0 else 'smallest'} prices": self.k,
            "their traits": self.traits,
            "level": self.level,
            "prices": self.raw,
            "summary of the past": self.problem.process.names[self.problem.process.assets :],
            "memory": self.problem.payoff.names,
        }
        return ", ".join([*(word for word, shown in words.items() if shown), "payoff"])


def level_is_markov(problem: Problem) -> bool:
    """Whether the basket is itself a Gaussian walk, so that its level tells all."""
    process, basket = problem.process, problem.payoff.basket
    if not isinstance(process, GaussianProcess) or basket is None or basket.sign:
        return False
    return (basket.kind == "geometric") == process.logarithmic and not len(process.carry.cash.times)


def _direction(problem: Problem, process: GaussianProcess | None, by_rank: bool) -> np.ndarray:
    """The unit vector [factor] along which noise moves the basket most; empty if there is none."""
    factors, basket = problem.process.factors, problem.payoff.basket
    pull = np.ones(factors)
    if process is not None and factors == process.assets:
        correlation = process.correlation
        if by_rank and factors > 1 and correlation.root is None and not correlation.shared:
            return np.empty(0)
        pull *= process.moments(0, problem.times[-1])[1]
        if basket is not None and not basket.sign:
            pull *= basket.weights(factors).array
            if process.logarithmic and basket.kind != "geometric":
                pull *= process.origin.array
        pull = correlation.loadings(pull)
    length = np.linalg.norm(pull)
    return pull / length if length > 0 else np.empty(0)
