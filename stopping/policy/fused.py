"""The compiled simulator, and the one place that chooses it."""

import itertools
import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from stopping.errors import InputError
from stopping.kernels import ranking, walks
from stopping.kernels.lanes import LANES
from stopping.kernels.parallel import threads
from stopping.kernels.streams import CPU, Stream
from stopping.policy.simulation import Paths, Simulator
from stopping.policy.view import View
from stopping.problem.gaussian import BlackScholes, BrownianMotion, GaussianProcess
from stopping.problem.problem import Problem, State
from stopping.problem.vanilla import Call, Forward, Legs, Put, Vanilla


def is_textbook(problem: Problem) -> bool:
    """Whether process and payoff are the built-in Gaussian and vanilla ones themselves.
    A subclass may have changed what a shortcut takes for granted."""
    gaussian = type(problem.process) in (BlackScholes, BrownianMotion)
    return gaussian and type(problem.payoff) in (Call, Put, Forward, Legs)


def simulator(view: View, device: torch.device = CPU) -> Simulator:
    """The fastest simulator for a view. They all give the same paths, to rounding."""
    problem = view.problem
    process, payoff = problem.process, problem.payoff
    if is_textbook(problem):
        assert isinstance(process, GaussianProcess) and isinstance(payoff, Vanilla)
        basket = payoff.basket
        summarised = (
            view.k <= ranking.MOST
            and bool(view.k) == bool(basket.sign and process.assets > 1)
            and (view.picks == 0 or view.by_leader or not view.k)
            and basket.kind != ("exponential" if process.logarithmic else "geometric")
        )
        one_step = len(problem.grid) == len(problem.times) and not len(process.carry.cash.times)
        if device.type == "cpu" and summarised and one_step:
            return FusedSimulator(view, process, payoff)
    return Simulator(view, device)


class FusedSimulator(Simulator):
    """Draws, steps and summarises in one loop, and keeps only what the policy sees."""

    def __init__(self, view: View, process: GaussianProcess, payoff: Vanilla) -> None:
        super().__init__(view)
        self.process, self.payoff = process, payoff
        times, basket = self.problem.times, payoff.basket
        # The kernel ranks largest first, so a min basket is walked upside down.
        self.sign = view.sign if view.k else 1
        steps = [process.moments(start, end) for start, end in itertools.pairwise(times)]
        moments = self.sign * np.stack(np.broadcast_arrays(*steps), axis=1)
        if not np.ptp(moments, axis=2).any():
            moments = moments[:, :, :1]
        else:
            moments = np.pad(moments, ((0, 0), (0, 0), (0, -process.assets % LANES)))
        self.drift, self.scale = (_floats(part) for part in moments)
        self.summary = walks.SUM
        if view.k:
            self.summary = walks.LARGEST
        elif process.logarithmic and not basket.multiplicative:
            self.summary = walks.SUM_OF_EXP
        self.exponentiate = process.logarithmic if view.k else basket.multiplicative
        self.weights = _floats(basket.weights(process.assets).array)
        self.direction = _floats(view.direction.array)
        root = process.correlation.root
        self.root = _floats(np.empty((0, 0))) if root is None else walks.panels(root.array)
        self.discounts = torch.tensor([process.discount(float(time)) for time in times]).float()

    @property
    def held(self) -> int:
        return self.features

    @property
    def cost(self) -> float:
        stepping = self.process.assets + self.root.size / 100
        return self.problem.last * (stepping + 200 + 2 * self.features)

    def paths(self, stream: Stream, first: int, count: int) -> Paths:
        first, whole, wanted = stream.cover(first, count)
        origin = State(*(part[:1] for part in self.probe))
        paths = self.onwards(origin, whole, range(self.problem.last + 1), stream, first)
        return Paths(*(part[:, wanted] for part in paths))

    def onwards(
        self, origins: State, repeats: int, dates: range, stream: Stream, first: int
    ) -> Paths:
        view, correlation = self.view, self.process.correlation
        count, k, steps = len(origins.cash) * repeats, max(view.k, 1), slice(dates[0], dates[-1])
        assert first % stream.copies == count % stream.copies == 0
        start = origins.market.log() if self.process.logarithmic else origins.market
        walk = walks.Walk(
            start=_floats(self.sign * start),
            repeats=repeats,
            drift=self.drift[steps],
            scale=self.scale[steps],
            own=np.float32(correlation.own),
            shared=np.float32(correlation.shared),
            root=self.root,
            summary=self.summary,
            weights=self.weights,
            direction=self.direction,
        )
        summary = start.new_empty(len(dates), count, k)
        leaders = torch.empty(len(dates), count, k if view.traits else 0, dtype=torch.int32)
        shocks = start.new_empty(len(dates) - 1, count, 1 + view.picks)
        rows = start.new_empty(len(dates), count, self.process.assets * view.raw)
        record = walks.Record(summary.numpy(), leaders.numpy(), shocks.numpy(), rows.numpy())
        walks.run_walks(walk, record, stream.key, dates[0] + 1, first, stream.copies, threads())
        features, payoff = self._features(summary, leaders, rows)
        return Paths(features, payoff * self.discounts[dates[0] : dates[-1] + 1, None], shocks)

    def _features(self, summary: Tensor, leaders: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
        if self.sign < 0:
            summary.neg_()
            rows.neg_()
        if self.exponentiate:
            summary.exp_()
        if self.process.logarithmic:
            rows.exp_()
        if not math.isfinite(summary.sum() + rows.sum()):
            raise InputError("problem", "the prices overflow; check the volatility and the units")
        payoff = self.payoff.settle(summary[..., 0].contiguous())
        parts = self.view.ranked_features(summary, leaders) if self.view.k else []
        parts += [summary] if self.view.level else []
        return torch.cat((*parts, rows, payoff[..., None]), dim=2), payoff


def _floats(array: Any) -> np.ndarray:
    return np.ascontiguousarray(np.asarray(array), dtype=np.float32)
