"""The compiled simulator."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from stopping.errors import InputError
from stopping.kernels import ranking, walks
from stopping.kernels.exposures import panels
from stopping.kernels.lanes import LANES
from stopping.kernels.streams import Stream
from stopping.kernels.tensors import floats
from stopping.kernels.threads import threads
from stopping.problem.payoffs.vanilla import Call, Forward, Legs, Put, Vanilla
from stopping.problem.problem import Problem, State
from stopping.problem.processes.correlation import Correlation, Dense, FactorModel, Uniform
from stopping.problem.processes.gaussian import (
    BlackScholes,
    BrownianMotion,
    GaussianProcess,
    is_gaussian,
)
from stopping.problem.processes.process import Process
from stopping.simulation.hedge import separate
from stopping.simulation.levels import LevelPayoff, reads_only_the_level
from stopping.simulation.observation import Need, Observation
from stopping.simulation.plain import Paths, Simulator
from stopping.simulation.view import View

_MANY_ASSETS, _REUSE = 1000, 4
_CALL_WORK = 4e9  # a second or two, during which the kernel cannot see a signal
_MOST_LEVELS = 2**25  # steps times paths in one call


def is_textbook(problem: Problem) -> bool:
    """Whether process and payoff are the built-in Gaussian and vanilla ones themselves.
    A subclass may have changed what a shortcut takes for granted."""
    return _is_plain(problem.process) and type(problem.payoff) in (Call, Put, Forward, Legs)


def _is_plain(process: Process) -> bool:
    return type(process) in (BlackScholes, BrownianMotion) and is_gaussian(process)


class FusedSimulator(Simulator):
    """Draws, steps and summarises in one loop, and keeps only what the policy sees."""

    @staticmethod
    def serves(view: View) -> bool:
        process, payoff = view.problem.process, view.problem.payoff
        if not (_is_plain(process) and reads_only_the_level(payoff)) or Need.STATE in view.needs:
            return False
        assert isinstance(process, GaussianProcess) and payoff.basket is not None
        basket = payoff.basket
        if basket.sign and process.assets > 1:
            # The level is then the first of the ranked prices.
            summarised = view.ranking is not None and view.ranking.count <= ranking.MOST
            summarised = summarised and view.hedge.single != "factors"
        else:
            linear = basket.kind != ("exponential" if process.logarithmic else "geometric")
            summarised = view.ranking is None and linear
        # The kernel's prices stop just short of 0, which a geometric mean would notice.
        return summarised and not (basket.multiplicative and len(process.carry.cash.times))

    def __init__(self, view: View) -> None:
        super().__init__(view)
        process, payoff = view.problem.process, view.problem.payoff
        assert isinstance(process, GaussianProcess) and payoff.basket is not None
        self.process, self.payoff = process, payoff
        self.path_payoff = None if isinstance(payoff, Vanilla) else LevelPayoff(self.problem)
        times, grid, basket = self.problem.times, self.problem.grid, payoff.basket
        self.ranked = view.ranking.count if view.ranking else 0
        # The kernel ranks largest first, so a min basket is walked upside down.
        self.sign = basket.sign if self.ranked else 1
        self.price_scale = basket.scale if self.ranked else None
        steps = [process.moments(start, end) for start, end in itertools.pairwise(grid)]
        moments = self.sign * np.stack(np.broadcast_arrays(*steps), axis=1)
        if self.price_scale is not None and not process.logarithmic:
            moments = moments * self.price_scale.array
        if not np.ptp(moments, axis=2).any():
            moments = moments[:, :, :1]
        else:
            moments = np.pad(moments, ((0, 0), (0, 0), (0, -process.assets % LANES)))
        self.drift, self.scale = (floats(part) for part in moments)
        self.steps = self._steps()
        self.summary = walks.SUM
        if self.ranked:
            self.summary = walks.LARGEST
        elif process.logarithmic and not basket.multiplicative:
            self.summary = walks.SUM_OF_EXP
        self.exponentiate = process.logarithmic if self.ranked else basket.multiplicative
        self.weights = floats(basket.weights(process.assets).array)
        self.mixing = _mixing(process.correlation)
        self.kept = np.array(view.priced_assets, dtype=np.int64)
        self.savings = self.stream(0, "any").copies / 2  # paths that share their normals
        self.discounts = torch.tensor([process.discount(float(time)) for time in times]).float()

    def _steps(self) -> walks.Steps:
        problem, process = self.problem, self.process
        spans = np.repeat(np.diff(problem.times), np.diff(problem.steps))
        dated = np.isin(np.arange(1, len(problem.grid)), problem.steps)
        due = [process.carry.cash.due(*span) for span in itertools.pairwise(problem.grid)]
        pays = np.array([len(each) > 0 for each in due])
        amounts = np.zeros((pays.sum(), process.assets))
        for row, each in zip(amounts, filter(None, due), strict=True):
            row += sum(amount.array for amount in each)
        amounts *= 1 if self.price_scale is None else self.price_scale.array
        shares, rows = np.sqrt(np.diff(problem.grid) / spans), np.where(pays, pays.cumsum() - 1, -1)
        return walks.Steps(floats(shares), dated, rows, floats(amounts), np.float32(self.sign), 0)

    @property
    def held(self) -> int:
        return self.features + len(self.problem.grid) // self.problem.last

    @property
    def cost(self) -> float:
        stepping = self.process.assets + self.process.correlation.cost
        stepping += 20 * (self.path_payoff is not None)
        looking = 200 + 2 * self.features + self.view.looking_cost
        return (len(self.problem.grid) - 1) * stepping + self.problem.last * looking

    def stream(self, seed: int, purpose: str, index: int = 0, reduced: bool = True) -> Stream:
        """The best of many assets hardly depends on which normals a step drew, only on how the
        steps add up. So paths that deal them to different assets are almost independent. That
        fails for a sum of the assets, and for a common factor made of the normals' sum."""
        ranks_many = self.ranked and self.process.assets >= _MANY_ASSETS
        reuses = reduced and ranks_many and not (self.mixing.shared or len(self.mixing.root))
        return Stream(seed, purpose, index, reduced, reuse=_REUSE if reuses else 1)

    def inner_stream(self, seed: int, date: int, samples: int) -> Stream:
        stream = self.stream(seed, "inner", date)
        return replace(stream, reuse=1) if samples % stream.copies else stream

    def _at_once(self) -> int:
        most = min(_CALL_WORK / self.cost, _MOST_LEVELS / len(self.problem.grid))
        return 2 * max(2, int(most / 2))

    def _from_start(self, stream: Stream, first: int, count: int) -> Paths:
        origin = self.problem.probe.map(lambda part: part[:1])
        return self.onwards(origin, count, range(self.problem.last + 1), stream, first)

    def _walk(self, origins: State, repeats: int, dates: range) -> walks.Walk:
        """The steps between the dates, in the kernel's coordinates."""
        steps, start = slice(*(self.problem.steps[dates[i]] for i in (0, -1))), origins.market
        start = start if self.price_scale is None else start * self.price_scale.like(start)
        start = start.clamp_min(walks.LEAST_PRICE).log() if self.process.logarithmic else start
        return walks.Walk(
            start=floats(self.sign * start),
            repeats=repeats,
            drift=self.drift[steps],
            scale=self.scale[steps],
            steps=self.steps._replace(
                shares=self.steps.shares[steps],
                dated=self.steps.dated[steps],
                paid=self.steps.paid[steps],
                first_date=dates[0],
            ),
            mixing=self.mixing,
            summary=self.summary,
            weights=self.weights,
            direction=floats(self.view.hedge.fixed.array),
            correlated=self.view.hedge.single == "leaders",
            kept=self.kept,
        )

    def onwards(
        self,
        origins: State,
        repeats: int,
        dates: range,
        stream: Stream,
        first: int,
        with_start: bool = True,
    ) -> Paths:
        view, hedge, start = self.view, self.view.hedge, origins.market
        walk, count = self._walk(origins, repeats, dates), len(start) * repeats
        assert first % stream.copies == count % stream.copies == 0
        each = len(dates), count
        summary = start.new_empty(*each, max(self.ranked, 1))
        leaders = torch.empty(*each, view.leaders_needed, dtype=torch.int32)
        shocks = start.new_zeros(len(dates) - 1, count, 1 + hedge.count)
        rows = start.new_empty(*each, len(self.kept))
        outlook = start.new_zeros(*each, view.outlook.width if view.outlook else 0)
        levels = start.new_zeros(1 + len(walk.drift) * (self.path_payoff is not None), count)
        parts = summary, leaders, shocks, rows, outlook, levels[1:]
        record = walks.Record(*(part.numpy() for part in parts))
        tables = view.outlook.tables if view.outlook else None
        draws = (
            stream.key,
            int(self.problem.steps[dates[0]]) + 1,
            first,
            stream.mirrors,
            stream.reuse,
        )
        walks.run_walks(walk, tables, record, draws, threads())
        if walk.correlated:
            separate(shocks, leaders[:-1], view.dynamics.correlation)
        self._to_prices(summary, rows, levels)
        memory, payoffs, rewards = self._settle(origins, summary[..., 0], levels, dates)

        def seen(part: slice) -> Observation:
            return Observation(
                date=torch.tensor(dates[part], dtype=torch.int32)[:, None, None],
                payoff=payoffs[part],
                memory=None if memory is None else memory[part],  # type: ignore[arg-type]
                chosen_prices=rows[part],
                ranked=summary[part],
                leaders=leaders[part],
                level=summary[part, :, 0],
                outlook=outlook[part],
            )

        if hedge.breaches is not None:
            distances = hedge.breaches.distances(seen(slice(-1)), view.market)
            shocks = torch.cat((shocks, hedge.breaches.bets(distances, shocks)), dim=2)
        shown = slice(0 if with_start else 1, None)
        return Paths(view.features(seen(shown)), rewards[shown], shocks)

    def _settle(self, origins: State, dated: Tensor, levels: Tensor, dates: range) -> Sequence[Any]:
        """The memory, the payoffs and the rewards, from the levels on and between the dates."""
        if self.path_payoff is None:
            assert isinstance(self.payoff, Vanilla)
            payoffs = self.payoff.settle(dated.contiguous())
            return None, payoffs, payoffs * self.discounts[dates[0] : dates[-1] + 1, None]
        places = np.array(self.problem.steps[dates[0] : dates[-1] + 1])
        levels[places - places[0]] = dated
        origins = origins._replace(market=origins.market[:, :0])
        return self.path_payoff.follow(
            origins.repeat(len(dated[0]) // len(origins.cash)), levels, dates
        )

    def _to_prices(self, summary: Tensor, rows: Tensor, levels: Tensor) -> None:
        """Undo, in place, what the kernel's coordinates did to the prices."""
        if self.sign < 0:
            for part in (summary, rows, levels):
                part.neg_()
        if self.exponentiate:
            summary.exp_()
            levels.exp_()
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
