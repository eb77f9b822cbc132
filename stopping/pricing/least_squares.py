"""The regression method of Longstaff and Schwartz (2001), as a baseline."""

import torch
from torch import Tensor

from stopping.effort.pricing import block_size
from stopping.errors import InputError
from stopping.kernels.streams import Stream
from stopping.pricing.loop import Loop
from stopping.pricing.moments import Estimate, Moments, Sample, paired
from stopping.problem.problem import Problem
from stopping.reading import checks
from stopping.simulation.choice import choose_view
from stopping.simulation.fastest import simulator
from stopping.simulation.plain import Paths, mirrored
from stopping.simulation.settings import Inputs

_CURVED = 4  # leading features that get products and cubes
_PATHS_PER_TERM = 5


def longstaff_schwartz(
    problem: Problem, fit_paths: int = 50_000, paths: int = 500_000, seed: int = 0
) -> Estimate:
    """A lower bound on the price (an upper one, if minimised), with its standard error.

    The value of waiting is regressed on polynomials of the features that a policy would see, on
    `fit_paths` paths that are held in memory. The rule is priced on `paths` others.
    """
    if checks.instance("problem", problem, Problem).rights:
        raise InputError("problem", "has rights or min_rights, which only solve can price")
    seed = checks.count("seed", seed, 0, 2**32 - 1)
    source, process = simulator(choose_view(problem, Inputs())), problem.process
    fit_paths = min(checks.count("fit_paths", fit_paths, 2), process.supply("fit") or fit_paths)
    paths = min(checks.count("paths", paths, 4), process.supply("evaluation") or paths)
    stream = mirrored(problem, seed, "evaluation")
    rule = _Rule(problem)
    rule.earned(source.paths(Stream(seed, "fit"), 0, fit_paths), fitting=True)

    def sample(first: int, count: int) -> Sample:
        earned = rule.earned(source.paths(stream, first, count), fitting=False)
        return Sample(paired(earned[:, None], stream.copies), torch.empty(0))

    moments = Moments(1)
    goal = paths + paths % stream.copies  # whole antithetic pairs
    Loop().run("Pricing", moments, sample, lambda _: goal, block_size(source))
    best: Estimate = moments.compute()[0]
    if problem.timeline.at_start and not process.random_start:
        immediate = Estimate(problem.immediate_reward(), 0.0)
        if not problem.payoff.is_automatic:
            best = max(best, immediate)
        elif problem.ends_today:
            best = immediate
    return best.times(problem.sign)


class _Rule:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.fits: dict[int, tuple[Tensor, Tensor, Tensor]] = {}

    def earned(self, paths: Paths, fitting: bool) -> Tensor:
        """Each path's reward under the rule, going back from maturity."""
        problem, earned = self.problem, paths.rewards[-1].clone()
        for date in reversed(range(problem.first_choice, problem.last)):
            if problem.payoff.is_automatic:
                earned = torch.where(paths.features[date, :, 0] > 0, paths.rewards[date], earned)
            if not problem.has_choice(date):
                continue
            rows = torch.arange(len(earned))
            if problem.worthless_is_useless:
                rows = rows[paths.features[date, :, -1] > 0]
            features, reward = paths.features[date, rows], paths.rewards[date, rows]
            if fitting:
                deflator = 1 if paths.deflators is None else paths.deflators[date, rows]
                self._fit(date, features.double(), ((earned[rows] - reward) / deflator).double())
            if date in self.fits:
                mean, scale, weights = self.fits[date]
                premium = _terms((features - mean) / scale)[:, : len(weights)] @ weights
                earned[rows] = torch.where(premium <= 0, reward, earned[rows])
        return earned

    def _fit(self, date: int, features: Tensor, premium: Tensor) -> None:
        """With few paths in the money, fit fewer terms; with almost none, never stop here."""
        if len(premium) < 2 * _PATHS_PER_TERM:
            return
        spread, mean = torch.std_mean(features, dim=0)
        scale = torch.where(spread > 1e-5 * mean.abs(), spread, torch.inf)
        terms = _terms((features - mean) / scale)[:, : len(premium) // _PATHS_PER_TERM]
        gram = terms.T @ terms
        ridge = 1e-7 * len(terms) * torch.eye(len(gram), dtype=gram.dtype)
        weights = torch.linalg.solve(gram + ridge, terms.T @ premium)
        self.fits[date] = mean.float(), scale.float(), weights.float()


def _terms(x: Tensor) -> Tensor:
    """The regression's basis [path, term], from standardised features [path, feature]."""
    lead = x[:, : min(_CURVED, max(1, x.shape[1] - 1))]
    products = [lead[:, : i + 1] * lead[:, i : i + 1] for i in range(lead.shape[1])]
    return torch.cat((torch.ones_like(x[:, :1]), x, *products, lead * lead * lead), dim=1)
