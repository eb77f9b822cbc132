"""The compiled simulator."""

import itertools
import math

import numpy as np
import torch
from torch import Tensor

from stopping.errors import InputError
from stopping.kernels import ranking, walks
from stopping.kernels.exposures import panels
from stopping.kernels.lanes import LANES
from stopping.kernels.parallel import threads
from stopping.kernels.streams import Stream
from stopping.kernels.tensors import floats
from stopping.problem.payoffs.vanilla import Call, Forward, Legs, Put, Vanilla
from stopping.problem.problem import Problem, State
from stopping.problem.processes.correlation import Correlation, Dense, FactorModel, Uniform
from stopping.problem.processes.gaussian import BlackScholes, BrownianMotion, GaussianProcess
from stopping.simulation.hedge import separate
from stopping.simulation.observation import Need, Observation
from stopping.simulation.plain import Paths, Simulator
from stopping.simulation.view import View

_CALL_WORK = 4e9  # a second or two, during which the kernel cannot see a signal


def is_textbook(problem: Problem) -> bool:
    """Whether process and payoff are the built-in Gaussian and vanilla ones themselves.
    A subclass may have changed what a shortcut takes for granted."""
    gaussian = type(problem.process) in (BlackScholes, BrownianMotion)
    return gaussian and type(problem.payoff) in (Call, Put, Forward, Legs)


class FusedSimulator(Simulator):
    """Draws, steps and summarises in one loop, and keeps only what the policy sees."""

    @staticmethod
    def serves(view: View) -> bool:
        problem, process, payoff = view.problem, view.problem.process, view.problem.payoff
        if not is_textbook(problem) or Need.STATE in view.needs:
            return False
        assert isinstance(process, GaussianProcess) and isinstance(payoff, Vanilla)
        basket = payoff.basket
        if basket.sign and process.assets > 1:
            # The level is then the first of the ranked prices.
            summarised = view.ranking is not None and view.ranking.count <= ranking.MOST
            summarised = summarised and view.hedge.single != "factors"
        else:
            linear = basket.kind != ("exponential" if process.logarithmic else "geometric")
            summarised = view.ranking is None and linear
        one_step = len(problem.grid) == len(problem.times) and not len(process.carry.cash.times)
        return summarised and one_step

    def __init__(self, view: View) -> None:
        super().__init__(view)
        process, payoff = view.problem.process, view.problem.payoff
        assert isinstance(process, GaussianProcess) and isinstance(payoff, Vanilla)
        self.process, self.payoff = process, payoff
        times, basket = self.problem.times, payoff.basket
        self.ranked = view.ranking.count if view.ranking else 0
        # The kernel ranks largest first, so a min basket is walked upside down.
        self.sign = basket.sign if self.ranked else 1
        self.price_scale = basket.scale if self.ranked else None
        steps = [process.moments(start, end) for start, end in itertools.pairwise(times)]
        moments = self.sign * np.stack(np.broadcast_arrays(*steps), axis=1)
        if self.price_scale is not None and not process.logarithmic:
            moments = moments * self.price_scale.array
        if not np.ptp(moments, axis=2).any():
            moments = moments[:, :, :1]
        else:
            moments = np.pad(moments, ((0, 0), (0, 0), (0, -process.assets % LANES)))
        self.drift, self.scale = (floats(part) for part in moments)
        self.summary = walks.SUM
        if self.ranked:
            self.summary = walks.LARGEST
        elif process.logarithmic and not basket.multiplicative:
            self.summary = walks.SUM_OF_EXP
        self.exponentiate = process.logarithmic if self.ranked else basket.multiplicative
        self.weights = floats(basket.weights(process.assets).array)
        self.mixing = _mixing(process.correlation)
        self.kept = np.array(view.priced_assets, dtype=np.int64)
        self.discounts = torch.tensor([process.discount(float(time)) for time in times]).float()

    @property
    def held(self) -> int:
        return self.features

    @property
    def cost(self) -> float:
        stepping = self.process.assets + self.process.correlation.cost
        return self.problem.last * (stepping + 200 + 2 * self.features + self.view.looking_cost)

    def inner_stream(self, seed: int, date: int, samples: int) -> Stream:
        return Stream(seed, "inner", date, antithetic=True)

    def _at_once(self) -> int:
        return 2 * max(2, int(_CALL_WORK / self.cost / 2))

    def _from_start(self, stream: Stream, first: int, count: int) -> Paths:
        origin = self.problem.probe.map(lambda part: part[:1])
        return self.onwards(origin, count, range(self.problem.last + 1), stream, first)

    def onwards(
        self, origins: State, repeats: int, dates: range, stream: Stream, first: int
    ) -> Paths:
        view, hedge, start = self.view, self.view.hedge, origins.market
        count, steps = len(start) * repeats, slice(dates[0], dates[-1])
        assert first % stream.copies == count % stream.copies == 0
        start = start if self.price_scale is None else start * self.price_scale.like(start)
        walk = walks.Walk(
            start=floats(self.sign * (start.log() if self.process.logarithmic else start)),
            repeats=repeats,
            drift=self.drift[steps],
            scale=self.scale[steps],
            mixing=self.mixing,
            summary=self.summary,
            weights=self.weights,
            direction=floats(hedge.fixed.array),
            correlated=hedge.single == "leaders",
            kept=self.kept,
        )
        each = len(dates), count
        summary = start.new_empty(*each, max(self.ranked, 1))
        leaders = torch.empty(*each, view.leaders_needed, dtype=torch.int32)
        shocks = start.new_empty(len(dates) - 1, count, 1 + hedge.count)
        rows = start.new_empty(*each, len(self.kept))
        outlook = start.new_zeros(*each, view.outlook.width if view.outlook else 0)
        record = walks.Record(*(part.numpy() for part in (summary, leaders, shocks, rows, outlook)))
        tables = view.outlook.tables if view.outlook else None
        draws = stream.key, dates[0] + 1, first, stream.copies
        walks.run_walks(walk, tables, record, draws, threads())
        if walk.correlated:
            separate(shocks, leaders[:-1], view.dynamics.correlation)
        self._to_prices(summary, rows)
        seen = Observation(
            date=torch.tensor(dates, dtype=torch.int32)[:, None, None],
            payoff=self.payoff.settle(summary[..., 0].contiguous()),
            chosen_prices=rows,
            ranked=summary,
            leaders=leaders,
            level=summary[..., 0],
            outlook=outlook,
        )
        discounts = self.discounts[dates[0] : dates[-1] + 1, None]
        return Paths(view.features(seen), seen.payoff * discounts, shocks)

    def _to_prices(self, summary: Tensor, rows: Tensor) -> None:
        """Undo, in place, what the kernel's coordinates did to the prices."""
        if self.sign < 0:
            summary.neg_()
            rows.neg_()
        if self.exponentiate:
            summary.exp_()
        if self.process.logarithmic:
            rows.exp_()
        if self.price_scale is not None:
            rows.div_(self.price_scale.like(rows)[self.kept])
        if not math.isfinite(summary.sum() + rows.sum()):
            raise InputError("problem", "the prices overflow; check the volatility and the units")


def _mixing(correlation: Correlation) -> walks.Mixing:
    own, shared, root, factors = 1.0, 0.0, np.empty((0, 0)), np.empty((0, 0))
    if isinstance(correlation, Uniform):
        own, shared = correlation.own, correlation.shared
    if isinstance(correlation, Dense):
        root = panels(correlation.root.array)
    if isinstance(correlation, FactorModel):
        factors = np.vstack((correlation.own.array, correlation.common.array.T))
        factors = np.pad(factors, ((0, 0), (0, -correlation.assets % LANES)))
    return walks.Mixing(np.float32(own), np.float32(shared), floats(root), floats(factors))
