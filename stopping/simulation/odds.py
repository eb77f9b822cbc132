"""How likely a note's assets are to end below its levels, and bets on whether they do.

A score is the value of an asset's normal that takes it exactly to a level, so the asset ends below
with the chance Phi(score). Tensors are [level, asset, path] here, which is fast for few assets.
"""

import math
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from stopping.kernels.exposures import TINY
from stopping.kernels.quantiles import LEAST
from stopping.kernels.tensors import Constant, ranked
from stopping.problem.payoffs.note import StructuredNote
from stopping.problem.problem import Problem
from stopping.problem.processes.correlation import Correlation
from stopping.problem.processes.local_volatility import smiles_of
from stopping.problem.smiles import stepping
from stopping.problem.smiles.market import SmileMarket
from stopping.problem.smiles.tables import FINE_ROWS, FINER, normals_to
from stopping.simulation.dynamics import PROBIT_TO_LOGIT, Dynamics
from stopping.simulation.exposures import direction
from stopping.simulation.observation import Observation

SHOWN = 3  # of the assets that are most at risk
BETS_A_LEVEL = 2
_FARTHEST = 6.0  # of a score, in standard deviations
_STAKE = 4.0  # so that a note's usual loss needs a coefficient that a network learns quickly


class Odds:
    """The scores of the next date's `jump_levels`, and last that of a loss at maturity."""

    def __init__(self, problem: Problem, dynamics: Dynamics) -> None:
        assert isinstance(problem.payoff, StructuredNote)
        self.problem, self.note, self.dynamics = problem, problem.payoff, dynamics
        self._constants: dict[int, list[Constant]] = {}

    def add_to(self, seen: Observation, leaders: int) -> None:
        """Give an observation its scores, their summary, the assets that are most at risk, and a
        hedge direction along those."""
        if seen.date == self.problem.last:  # nothing lies ahead
            seen.outlook = seen.prices.new_zeros(seen.prices.shape[0], self._width)
            return
        scores = self._scores(int(seen.date), seen.prices.T.contiguous())
        seen.scores, at_maturity = scores[:-1], scores[-1]
        highest, seen.leaders = ranked(at_maturity.T, leaders, 1)
        chances = (PROBIT_TO_LOGIT * scores).sigmoid()
        assets = scores.shape[1]
        shown = seen.leaders[:, :SHOWN].T.expand(len(scores), -1, -1)
        parts = [chances.gather(1, shown).flatten(0, 1), highest[:, :SHOWN].T]
        weights = (2 * at_maturity).exp()
        if assets > 1:
            parts.append(1 - (1 - chances).prod(1))
        if assets > SHOWN:
            parts += [chances.sum(1).sqrt(), weights.sum(0, keepdim=True).log()]
        seen.outlook = torch.cat(parts).T
        seen.direction = direction(weights.T, self.dynamics)[0]

    @cached_property
    def _width(self) -> int:
        probe = self.problem.probe
        seen = Observation(0, probe.cash, probe, self.problem.prices(probe))
        self.add_to(seen, min(self.problem.process.assets, SHOWN))
        return seen.outlook.shape[1]

    def _scores(self, date: int, prices: Tensor) -> Tensor:
        smiles = smiles_of(self.problem.process)
        if date not in self._constants:
            made = self._by_table(smiles, date) if smiles else self._by_moments(date)
            self._constants[date] = list(map(Constant, made))
        first, second = (constant.like(prices) for constant in self._constants[date])
        if smiles is None:
            x = prices.clamp_min(TINY).log() if self.dynamics.logarithmic else prices
            return ((first - x) / second).clamp(-_FARTHEST, _FARTHEST)
        row = stepping.rows(stepping.log_prices(prices, second)) * FINER
        starts = torch.arange(len(prices), device=prices.device)[:, None] * FINE_ROWS
        cells = (row.long() + starts).flatten().expand(len(first), -1)
        near, far = (part.gather(1, cells) for part in (first, first[:, 1:]))
        return near.lerp(far, row.frac().flatten()).unflatten(1, prices.shape)

    def _targets(self, date: int) -> list[tuple[int, np.ndarray]]:
        """For each score, its date and its prices [asset]."""
        times, last, note = self.problem.times, self.problem.last, self.note
        levels = [(date + 1, level) for level in note.jump_levels(times[date + 1])]
        levels.append((last, note.loss_level))
        return [(day, level * note.initial_prices) for day, level in levels]

    def _by_moments(self, date: int) -> list[np.ndarray]:
        """Where each score is 0, and the standard deviations, both [level, asset, 1]."""
        centres, spreads = [], []
        for day, prices in self._targets(date):
            outlook = self.dynamics.outlook.array[date]
            growth, spread = outlook[:2] if day == date + 1 else outlook[2:]
            level = np.log(prices) + spread**2 / 2 if self.dynamics.logarithmic else prices
            centres.append(level - growth)
            spreads.append(spread.clip(1e-6))
        return [np.array(each)[..., None] for each in (centres, spreads)]

    def _by_table(self, smiles: SmileMarket, date: int) -> list[np.ndarray]:
        """The scores [level, asset * row], and the day's scales and floors [2, asset, 1]."""
        times, steps = self.problem.times, self.problem.steps
        scores = []
        for day, prices in self._targets(date):
            scale, floor = smiles.scale_and_floor(times[day])
            # With the very table that the step takes, a bet cancels the payoff's jump exactly.
            rough = steps[day] > steps[date] + 1
            span = times[date] - smiles.today, times[day] - smiles.today
            logs = np.log(((prices - floor) / scale).clip(LEAST))
            for tables, y in zip(smiles.tables, logs, strict=True):
                scores.append(normals_to(tables.between(*span, rough).array, y))
        by_level = np.reshape(scores, (-1, len(smiles.tables) * FINE_ROWS))
        return [by_level, smiles.scale_and_floor(times[date])[..., None]]


def bets(scores: Tensor, leader: Tensor, shocks: Tensor, correlation: Correlation) -> Tensor:
    """For each level, a digital and a put on the worst asset, less their means: [path, bet].

    Each asset's shock [path, asset] is a multiple of the `leader`'s [path, 1], and a rest that is
    independent of it. Given the rests, some asset ends below a level just if the leader's shock is
    below a threshold. So the means are known exactly, however wrong the scores may be.
    """
    own = shocks.gather(1, leader)[:, 0]
    rho = correlation.rows(leader[:, 0], shocks).expand_as(shocks).scatter(1, leader, 1.0)
    rho = rho.T.contiguous()
    rests = shocks.T.contiguous().addcmul(rho, own, value=-1)
    threshold = ((scores - rests) / rho.clamp_min(1e-3)).amax(1).clamp(-_FARTHEST, _FARTHEST)
    chance = (torch.erf(threshold * math.sqrt(0.5)) + 1) / 2
    density = (-threshold.square() / 2).exp() / math.sqrt(2 * math.pi)
    depth = (threshold - own).clamp_min(0)
    return _STAKE * torch.cat((depth.sign() - chance, depth - threshold * chance - density)).T
