"""The simulator for a process of one price that can take all its steps at once."""

import numpy as np
import torch
from torch import Tensor

from stopping.kernels.streams import CPU, Stream
from stopping.problem.part import is_built_in
from stopping.problem.payoffs.vanilla import Vanilla
from stopping.problem.problem import State
from stopping.problem.processes.process import Series
from stopping.simulation.blocks import Level, ProcessFeatures
from stopping.simulation.plain import Paths, Simulator
from stopping.simulation.view import View


class SeriesSimulator(Simulator):
    """It builds no state on the way, which for a process that carries its past is most of the
    work."""

    savings = 4.0

    @staticmethod
    def serves(view: View) -> bool:
        process, payoff = view.problem.process, view.problem.payoff
        if not (is_built_in(process) and process.has_series):
            return False
        plain_inputs = view.blocks in ((Level(),), (Level(), ProcessFeatures()))
        one_shock = view.hedge.width == 1 and view.hedge.direction == [1]
        return is_built_in(payoff) and isinstance(payoff, Vanilla) and plain_inputs and one_shock

    def __init__(self, view: View, device: torch.device = CPU) -> None:
        super().__init__(view, device)
        self._series: dict[range, Series] = {}
        problem = self.problem
        discounts = [problem.discount(float(time)) for time in problem.times]
        spans = np.repeat(np.diff(problem.times), np.diff(problem.steps))
        shares = np.sqrt(np.diff(problem.grid) / spans)
        self._discounts = torch.tensor(discounts, dtype=torch.float32, device=device)
        self._shares = torch.tensor(shares, dtype=torch.float32, device=device)
        """For each step, the root of its share of the time between two dates."""

    def onwards(
        self,
        origins: State,
        repeats: int,
        dates: range,
        stream: Stream,
        first: int,
        with_start: bool = True,
    ) -> Paths:
        problem, count = self.problem, len(origins.cash) * repeats
        places = problem.steps[dates[0] : dates[-1] + 1]
        if dates not in self._series:
            self._series[dates] = problem.process.series(problem.grid[places[0] : places[-1] + 1])
        steps = range(places[0] + 1, places[-1] + 1)
        noise = torch.stack([stream.normals(step, first, count, 1, self.device) for step in steps])
        noise = noise.view(len(steps), -1, repeats)
        columns = self._series[dates](origins.market, noise)
        if len(steps) >= len(dates):  # some steps end between two dates
            dated = torch.tensor(places[1:]) - places[0] - 1
            columns = [column[dated] for column in columns]
        features = noise.new_empty(len(dates), self.features, *noise.shape[1:])
        if with_start:
            features[0] = self.view.features(self.view.observe(dates[0], origins)).T[..., None]
        self._fill(features[1:], columns)
        shown = slice(0 if with_start else 1, None)
        features = features[shown].flatten(2)
        rewards = features[:, -1] * self._discounts[dates[0] : dates[-1] + 1][shown, None]
        return Paths(features.mT.contiguous(), rewards, self._shocks(noise.flatten(1), places))

    def _fill(self, features: Tensor, columns: list[Tensor]) -> None:
        """[date, feature, origin, repeat], from the price and the process's features."""
        payoff, (price, *others) = self.problem.payoff, columns
        assert isinstance(payoff, Vanilla)
        level = payoff.basket.level(price.reshape(-1, 1)).view_as(price)
        shown = [level, *others][: self.features - 1]
        for place, column in enumerate([*shown, payoff.settle(level)]):
            features[:, place] = column

    def _shocks(self, noise: Tensor, places: list[int]) -> Tensor:
        """[date - 1, path, 1], from the noise [step, path]."""
        if len(noise) < len(places):
            return noise[..., None]
        weighted = noise * self._shares[places[0] : places[-1], None]
        parts = weighted.split(np.diff(places).tolist())
        return torch.stack([part.sum(0) for part in parts])[..., None]
