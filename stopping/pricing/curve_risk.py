"""The risk to each quote of a curve of rates or of forward prices, and to a rate's volatility.

Each path keeps its exercise dates while the market is bumped. That is right to first order at a
good policy, and so free of noise that the buckets add up to the parallel shift.
"""

import numpy as np
import torch

from stopping.effort.pricing import block_size
from stopping.kernels.streams import Stream
from stopping.policy.policy import Policy
from stopping.pricing.moments import Sample, paired
from stopping.pricing.rollout import roll_out
from stopping.problem.processes.hull_white import HullWhite
from stopping.problem.processes.mean_reverting import MeanReverting
from stopping.problem.processes.term_structure import TermStructureModel
from stopping.simulation.fastest import simulator

BASIS_POINT = 1e-4
_VOLATILITY = 5e-5  # small beside a normal volatility, and well above rounding for a lognormal one
_QUOTE = 5e-6  # a co-terminal's quote moves the fitted volatilities about ten times as far
_FORWARD = 1e-3  # of a forward price


def _bumps_of_rates(model: TermStructureModel) -> list[tuple[str, np.ndarray, float]]:
    """What is bumped, by which amounts, and what the change in value is divided by."""
    quotes = np.eye(len(model.buckets()))
    bumps = [("rate", unit * BASIS_POINT, 1.0) for unit in quotes]
    size = _QUOTE if isinstance(model, HullWhite) and model.options else _VOLATILITY
    bumps += [("volatility", unit * size, size) for unit in np.eye(model.volatilities)]
    return [*bumps, ("rate", quotes.sum(0) * BASIS_POINT, BASIS_POINT)]


class CurveRisk:
    checked = False

    def __init__(self, policy: Policy, stream: Stream, device: torch.device) -> None:
        problem, model = policy.problem, policy.problem.process
        self.policy, self.stream, self.source = policy, stream, simulator(policy.view, device)
        if isinstance(model, MeanReverting):
            self.names, sizes = ["forward_risk"], _FORWARD * model.forward.quotes
            if not model.logarithmic:  # a quote may be 0
                sizes = np.full_like(sizes, _FORWARD * float(problem.final_spread()) or _FORWARD)
            bumps = [("forward", amount, amount.max()) for amount in np.diag(sizes)]
        else:
            assert isinstance(model, TermStructureModel)
            self.names, bumps = ["bucket_risk", "vega", "rho"], _bumps_of_rates(model)
        self.bumped = []
        for name, amount, size in bumps:
            moved = model.bumped(name, amount)
            assert moved is not None
            view = policy.view.of(problem.with_process(moved))
            self.bumped.append((simulator(view, device), size))
        self.block, self.cost = block_size(self.source), self.source.cost * (1 + len(bumps))

    def sample(self, first: int, count: int) -> Sample:
        paths = self.source.paths(self.stream, first, count)
        outcome = roll_out(self.policy, paths, hedged=False)
        if self.policy.stop_at_start:
            outcome = outcome._replace(date=torch.zeros_like(outcome.date))
        changes = [
            outcome.at_stop(source.paths(self.stream, first, count).rewards - paths.rewards) / size
            for source, size in self.bumped
        ]
        return Sample(paired(torch.stack(changes, dim=1), self.stream.copies), torch.empty(0))
