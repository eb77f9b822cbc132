"""The hedges that `choice` picks from."""

from dataclasses import replace

import numpy as np

from stopping.problem.part import is_built_in
from stopping.problem.payoffs.basket import Basket
from stopping.problem.problem import Problem
from stopping.problem.processes.correlation import Uniform
from stopping.problem.processes.gaussian import GaussianProcess
from stopping.simulation.blocks import Ranked
from stopping.simulation.breaches import Breaches
from stopping.simulation.dynamics import Dynamics
from stopping.simulation.findings import Findings
from stopping.simulation.hedge import Hedge
from stopping.simulation.own_bets import OwnBets

MOST_FACTORS = 12  # that are hedged one by one
LEADERS = 8  # of different assets, whose own shocks are hedged
MAIN_FACTORS = 6  # of those that come in the order of their importance
FOLLOWED = 4  # assets whose other state and jumps are hedged one by one
_MANY_ASSETS = 64  # beyond which a look at each on every step costs more than it gains


def moving_hedge(found: Findings, follows: str, ranking: Ranked | None) -> Hedge:
    """Along a direction that differs from path to path."""
    process = found.problem.process
    factors = process.factors
    if not factors:
        return Hedge("fixed", [], "factors", 0)
    # Other noises than the prices' own may drive something that was not found.
    others = process.assets < factors <= MOST_FACTORS and not isinstance(process, GaussianProcess)
    if ranking is not None and (found.assets_have_own_state or not others):
        return Hedge(follows, [], "leaders", min(LEADERS, ranking.count))
    if factors <= MOST_FACTORS and not found.jump_groups:
        return Hedge(follows, [], "factors", factors if factors > 1 else 0)
    if found.assets_have_own_state and process.assets <= MOST_FACTORS:
        return along_sums(follows, np.eye(process.assets), found.problem, found.dynamics)
    return Hedge(follows, [], "factors", 0)


def along_sums(follows: str, sums: np.ndarray, problem: Problem, dynamics: Dynamics) -> Hedge:
    """With the shocks that span today's noise of some sums [sum, asset]."""
    exposures = sums * dynamics.outlook.array[0, 3]
    if dynamics.logarithmic:
        exposures = exposures * problem.prices(problem.probe).mean(0).numpy()
    loadings = np.array([dynamics.correlation.loadings(row) for row in exposures])
    axes = np.linalg.qr(loadings.T).Q.T.tolist()
    return Hedge(follows, [], "axes", len(axes), axes)


def fixed_hedge(problem: Problem, ranking: Ranked | None, one_shock: bool = False) -> Hedge:
    process = problem.process
    if process.ordered_factors and process.factors > 1:
        first = np.eye(process.factors)[0].tolist()
        return Hedge("fixed", first, "factors", min(process.factors, MAIN_FACTORS))
    direction = _fixed_direction(problem, problem.payoff.basket, ranking is not None).tolist()
    if ranking is not None and ranking.count > 1 and process.factors >= process.assets:
        return Hedge("fixed", direction, "leaders_factors", ranking.count)
    several = 1 < process.factors <= MOST_FACTORS and not one_shock
    return Hedge("fixed", direction, "factors", process.factors if several else 0)


def _fixed_direction(problem: Problem, basket: Basket | None, ranked: bool) -> np.ndarray:
    """The unit vector [factor] along which noise moves the basket most; empty if there is none."""
    process = problem.process
    pull = np.ones(process.factors)
    if isinstance(process, GaussianProcess) and process.factors == process.correlation.factors:
        correlation, assets = process.correlation, process.assets
        if ranked and assets > 1 and isinstance(correlation, Uniform) and not correlation.shared:
            return np.empty(0)
        pull = np.ones(assets) * process.moments(0, problem.times[-1])[1]
        if basket is not None and not basket.sign:
            pull *= basket.weights(assets).array
            if process.logarithmic and basket.kind != "geometric":
                pull *= process.origin.array
        pull = correlation.loadings(pull)
    length = np.linalg.norm(pull)
    return pull / length if length > 0 else np.empty(0)


def with_breaches(hedge: Hedge, problem: Problem, ranking: Ranked) -> Hedge:
    """The hedge, widened to the payoff's barriers if it knows the leaders' shocks."""
    if not problem.payoff.barriers or hedge.single not in ("leaders", "leaders_factors"):
        return hedge
    breaches = Breaches(len(problem.payoff.barriers), min(FOLLOWED, hedge.count), ranking.sign)
    return replace(hedge, bets=hedge.bets + breaches.count, breaches=breaches)


def with_own_noises(hedge: Hedge, found: Findings, ranked: int, heaviest: list[int]) -> Hedge:
    """The hedge, widened to the jumps and the other state that a pilot run has found.
    `ranked` counts the known leaders, and `heaviest` are the assets that matter on their own."""
    process, noises = found.problem.process, found.noises
    if noises is None:
        return hedge
    spans_all = hedge.single == "factors" and hedge.count == process.factors
    if hedge.follows == "fixed" and not process.ordered_factors and process.factors > 1:
        if process.assets == 1 and (found.jump_groups or not spans_all):
            hedge, spans_all = _along_one_asset(found), True
        elif found.assets_have_own_state:
            hedge = replace(hedge, direction=_along_the_basket(found))
    follows_state = found.assets_have_own_state and not spans_all
    shocks = len(noises.own) if follows_state else 0
    shared = noises.shared.weights.shape[1] if follows_state else 0
    steps = _volatility_moves_between_dates(found)
    if not (shocks or shared or steps or found.jump_groups):
        return hedge
    leaders = min(FOLLOWED, ranked) if process.assets > 1 else 0
    alone = heaviest if process.assets > 1 and not leaders else []
    own = OwnBets(shocks, len(found.jump_groups), shared, leaders, alone, steps)
    return replace(hedge, bets=hedge.bets + own.count, own=own)


def _volatility_moves_between_dates(found: Findings) -> bool:
    """Whether it does, and a bet on that is worth a look at every asset on every step."""
    problem, process = found.problem, found.problem.process
    if len(problem.grid) < 1.5 * len(problem.times) or process.assets > _MANY_ASSETS:
        return False
    # A smile's volatility moves with its price, and the squares of the shocks cover that.
    if is_built_in(process) and not (found.has_own_features and process.assets > 1):
        return False
    return found.moves is not None


def _along_one_asset(found: Findings) -> Hedge:
    """The shocks of its price and its other state, out of many normals or those of jumps."""
    assert found.noises is not None
    others = [axes.weights for axes in (*found.noises.own, found.noises.shared)]
    price = np.array(_along_the_basket(found))[:, None]
    axes = np.linalg.qr(np.hstack((price, *others))).Q.T.tolist()
    if len(axes) == 1:
        return Hedge("fixed", axes[0], "factors", 0)
    return Hedge("fixed", axes[0], "axes", len(axes), axes)


def _along_the_basket(found: Findings) -> list[float]:
    assert found.noises is not None
    process, basket = found.problem.process, found.problem.payoff.basket
    weights = np.ones(process.assets)
    if process.assets > 1 and basket is not None and not basket.sign:
        weights = basket.weights(process.assets).array * found.dynamics.outlook.array[0, 3]
    pull = found.noises.correlation.loadings(weights)
    pull = np.pad(pull, (0, process.factors - len(pull)))
    length = np.linalg.norm(pull)
    return (pull / length).tolist() if length else []
