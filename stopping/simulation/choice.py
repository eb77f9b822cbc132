"""The inputs and the hedge that suit a problem: the first of the CASES that applies, and then
whatever the market or the contract adds to any case."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stopping.errors import InputError
from stopping.problem.checked import checked
from stopping.problem.payoffs.note import StructuredNote
from stopping.problem.problem import Problem
from stopping.problem.processes.gaussian import is_gaussian
from stopping.problem.processes.heston import Heston
from stopping.simulation import blocks
from stopping.simulation.blocks import Block
from stopping.simulation.dynamics import Dynamics
from stopping.simulation.findings import Findings
from stopping.simulation.hedge import Hedge
from stopping.simulation.hedge_choice import (
    LEADERS,
    MOST_FACTORS,
    along_sums,
    fixed_hedge,
    moving_hedge,
    with_breaches,
    with_own_noises,
)
from stopping.simulation.odds import BETS_A_LEVEL
from stopping.simulation.ownership import SHARED, by_asset
from stopping.simulation.settings import Inputs
from stopping.simulation.structure import Structure, examine, heaviest
from stopping.simulation.view import View

LARGEST = 12  # ranked prices
BENT_DIGITS = 5  # directions in which prices are moved apart, to find a kink between two
FEW_SHARES = 4  # of a note, whose own prices are shown
AT_RISK = 6  # of a note's shares, whose own shocks are hedged
DESCRIBED = 3  # leaders whose drifts and volatilities are shown
CROWD = 2000  # assets: so many rivals average out, and summing them would treble the time
OWN_INPUTS = 16  # about so many show the leaders' own state, for 3 to 6 of them


class Choice(NamedTuple):
    blocks: list[Block]
    hedge: Hedge


def _as_asked(found: Findings, inputs: Inputs) -> Choice:
    return _plain(found.problem, inputs)


def _for_a_note(found: Findings, inputs: Inputs) -> Choice:
    problem, assets = found.problem, found.problem.process.assets
    assert isinstance(problem.payoff, StructuredNote)
    if assets == 1:
        _refuse_largest(inputs)
    ranking = blocks.Ranked(min(_count(problem, inputs), inputs.largest or FEW_SHARES), -1)
    chosen = [ranking if assets > 1 else blocks.Level(), blocks.NoteOdds(), *_other_state(problem)]
    if 1 < assets <= FEW_SHARES:
        chosen.append(blocks.Prices())
    bets = BETS_A_LEVEL * len(problem.payoff.jump_levels(problem.times[-1]))
    return Choice(chosen, Hedge("outlook", [], "leaders", min(assets, AT_RISK), bets=bets))


def _for_leaders(found: Findings, inputs: Inputs) -> Choice:
    """For a max or a min."""
    problem = found.problem
    ranking, others = _ranking(problem, inputs), _other_state(problem)
    assert ranking is not None
    if problem.payoff.barriers:
        others.append(blocks.BarrierOdds(ranking.sign))
    if _identical_assets(problem):
        chosen, hedge = [ranking, *others], fixed_hedge(problem, ranking)
    elif problem.process.assets >= CROWD and is_gaussian(problem.process):
        chosen = [ranking, blocks.LeaderMoves(min(2 * DESCRIBED, ranking.count)), *others]
        hedge = fixed_hedge(problem, ranking)
        hedge = replace(hedge, single="leaders", count=min(LEADERS, ranking.count))
    else:
        chosen = [ranking, *_rival_blocks(ranking), *others]
        hedge = moving_hedge(found, "outlook", ranking)
    return Choice(chosen, with_breaches(hedge, problem, ranking))


def _for_a_sum(found: Findings, inputs: Inputs) -> Choice:
    """For a weighted sum whose level does not tell all."""
    problem, basket = found.problem, found.problem.payoff.basket
    assert basket is not None
    _refuse_largest(inputs)
    linear = _dynamics(found).logarithmic and basket.kind != "geometric"
    exposure = abs(basket.weights(problem.process.assets).array)
    chosen: list[Block] = [blocks.Level()]
    if linear:
        exposure = exposure * problem.prices(problem.probe).mean(0).numpy()
        chosen.append(blocks.LevelMoments())
    if assets := heaviest(exposure):
        chosen.append(blocks.Prices(assets))
    hedge = moving_hedge(found, "outlook", None) if linear else fixed_hedge(problem, None)
    return Choice(chosen + _other_state(problem), hedge)


def _by_examination(found: Findings, inputs: Inputs) -> Choice:
    """For a payoff that says nothing of how it depends on several assets."""
    problem, dynamics = found.problem, _dynamics(found)
    payoff = examine(problem, dynamics)
    scale = None if np.ptp(payoff.scale) == 0 else payoff.scale.tolist()
    ranking = blocks.Ranked(_count(problem, inputs), payoff.sign, scale)
    of_sums = len(payoff.sums) > 0 and not payoff.follows_leaders
    outlook = _outlook_blocks(found, payoff, ranking)
    chosen: list[Block] = [ranking, blocks.CrossSection(payoff.scale.tolist()), *outlook]
    if len(payoff.sums):
        chosen.append(blocks.Sums(payoff.sums.tolist(), of_sums and dynamics.logarithmic))
    if payoff.heaviest:
        chosen.append(blocks.Prices(payoff.heaviest))
    if payoff.extrapolates:
        chosen.append(blocks.ForwardPayoffs())
    chosen += _other_state(problem)
    if not (payoff.differentiable or outlook):
        return Choice(chosen, fixed_hedge(problem, ranking))
    # With leaders and an outlook, the leaders' own shocks cover the gradient.
    by_gradient = payoff.differentiable and not (payoff.follows_leaders and outlook)
    follows = "gradient" if by_gradient else "outlook"
    shocks = problem.process.assets if found.assets_have_own_state else problem.process.factors
    many = shocks > MOST_FACTORS
    if of_sums and many:
        return Choice(chosen, along_sums(follows, payoff.sums, problem, dynamics))
    leading = ranking if payoff.follows_leaders or many else None
    return Choice(chosen, moving_hedge(found, follows, leading))


def _outlook_blocks(found: Findings, payoff: Structure, ranking: blocks.Ranked) -> list[Block]:
    if payoff.follows_leaders:
        return [] if _identical_assets(found.problem) else _rival_blocks(ranking)
    if not _dynamics(found).logarithmic:
        return []
    return [blocks.Level(payoff.weights.tolist()), blocks.LevelMoments()]


def _rival_blocks(ranking: blocks.Ranked) -> list[Block]:
    return [blocks.LeaderMoves(min(DESCRIBED, ranking.count)), blocks.Rivals(ranking.sign)]


def _dynamics(found: Findings) -> Dynamics:
    return found.dynamics if found.assets_have_own_state else found.regressed_dynamics


CASES: list[tuple[Callable[[Problem], object], Callable[[Findings, Inputs], Choice]]] = [
    (lambda p: isinstance(p.payoff, StructuredNote) and p.process.factors, _for_a_note),
    (lambda p: p.process.assets == 1 or has_own_features(p), _as_asked),
    (lambda p: p.payoff.basket is None, _by_examination),
    (lambda p: p.payoff.basket and p.payoff.basket.sign, _for_leaders),
    (lambda p: level_is_markov(p), _as_asked),
    (lambda p: True, _for_a_sum),
]


def choose_view(problem: Problem, inputs: Inputs) -> View:
    found = Findings(problem)
    first = [blocks.Autocall()] if problem.payoff.is_automatic else []
    if inputs.kind != "auto":
        chosen, hedge = _as_asked(found, inputs)
        return View(problem, [*first, *chosen], hedge, found)
    case = next(case for applies, case in CASES if applies(problem))
    chosen, hedge = _with_own_state(case(found, inputs), found)
    return View(problem, [*first, *chosen, *_for_sharp_boundaries(problem)], hedge, found)


def _with_own_state(choice: Choice, found: Findings) -> Choice:
    """Show and hedge each asset that matters together with whatever belongs to it."""
    chosen, hedge = choice
    assets = found.problem.process.assets
    by_kind = {type(block): block for block in chosen}
    ranking, prices = by_kind.get(blocks.Ranked), by_kind.get(blocks.Prices)
    by_rank = hedge.single in ("leaders", "leaders_factors")
    ranks = min(ranking.count, hedge.count) if by_rank and isinstance(ranking, blocks.Ranked) else 0
    alone = (prices.assets or list(range(assets))) if isinstance(prices, blocks.Prices) else []
    if blocks.NoteOdds in by_kind and not (found.has_own_features or found.jump_groups):
        return choice  # its odds know each asset's smile
    if found.assets_have_own_state and blocks.PayoffFeatures not in by_kind:
        table = by_asset(found.feature_owners, assets)
        shared = np.flatnonzero(found.feature_owners == SHARED).tolist()
        shown = min(ranks, int(np.clip(OWN_INPUTS // max(table.shape[1], 1), 3, 6)))
        own = blocks.OwnState(table.tolist(), shared, shown, [] if shown else alone)
        chosen = [block for block in chosen if not isinstance(block, blocks.ProcessFeatures)]
        chosen.append(own)
    return Choice(chosen, with_own_noises(hedge, found, ranks, alone))


def _for_sharp_boundaries(problem: Problem) -> list[Block]:
    more: list[Block] = []
    process, grid = problem.process, problem.timeline.american_grid
    if grid is not None and grid.kinked:
        # All prices move together, and then apart by each binary digit of their numbers.
        digits = np.arange(min((process.assets - 1).bit_length(), BENT_DIGITS))[:, None]
        apart = 1 - 2 * (np.arange(process.assets) >> digits & 1)
        more.append(blocks.Bends([1.5, 6], [[1] * process.assets, *apart.tolist()]))
    if isinstance(process, Heston) and process.assets == 1 and process.can_reach_zero:
        more.append(blocks.Volatility())
    return more


def _plain(problem: Problem, inputs: Inputs, prices: bool = False) -> Choice:
    """Inputs that need no dynamics: those asked for, or those that tell all about the problem.
    With `prices`, the raw prices are added to a summary."""
    basket, ranking = problem.payoff.basket, _ranking(problem, inputs)
    chosen: list[Block] = [] if ranking is None else [ranking]
    traits = problem.process.traits()
    if ranking is not None and traits is not None and traits.size:
        chosen.append(blocks.Traits(np.asarray(traits).tolist()))
    if inputs.kind == "state":
        chosen += [blocks.RawState(), *_memory(problem)]
    elif inputs.kind != "payoff" and has_own_features(problem):
        chosen += [blocks.PayoffFeatures(), *_process_features(problem)]
    elif inputs.kind != "payoff":
        if inputs.kind == "auto":
            if basket is not None and ranking is None:
                chosen.append(blocks.Level())
            if basket is None or prices:
                chosen.append(blocks.Prices())
        chosen += _other_state(problem)
    one_shock = inputs.kind == "auto" and basket is not None and level_is_markov(problem)
    return Choice(chosen, fixed_hedge(problem, ranking, one_shock))


def _ranking(problem: Problem, inputs: Inputs) -> blocks.Ranked | None:
    """The ranked prices that the settings or the payoff's basket call for."""
    sign = problem.payoff.basket.sign if problem.payoff.basket else 0
    if inputs.kind == "ranked" or (inputs.kind == "auto" and sign and problem.process.assets > 1):
        return blocks.Ranked(_count(problem, inputs), sign or 1)
    _refuse_largest(inputs)
    return None


def _refuse_largest(inputs: Inputs) -> None:
    if inputs.largest is not None:
        raise InputError("model.inputs.largest", "applies only to ranked inputs")


def _count(problem: Problem, inputs: Inputs) -> int:
    assets = problem.process.assets
    if (inputs.largest or 0) > assets:
        raise InputError("model.inputs.largest", f"exceeds the {assets} assets")
    return inputs.largest or min(assets, LARGEST)


def _other_state(problem: Problem) -> list[Block]:
    return _memory(problem) + _process_features(problem)


def _memory(problem: Problem) -> list[Block]:
    return [blocks.Memory()] if problem.probe.memory.shape[1] else []


def _process_features(problem: Problem) -> list[Block]:
    market = problem.probe.market
    features = checked(problem.process, "features", (len(market), None), 0.0, market)
    return [blocks.ProcessFeatures()] if features.shape[1] else []


def has_own_features(problem: Problem) -> bool:
    probe = problem.probe
    prices, shape = problem.prices(probe), (len(probe.cash), None)
    return checked(problem.payoff, "features", shape, 0.0, prices, probe.memory) is not None


def _identical_assets(problem: Problem) -> bool:
    """Whether the assets can be swapped for each other, so that their ranked prices tell all."""
    process, basket = problem.process, problem.payoff.basket
    traits = process.traits()
    if traits is None or traits.size or getattr(process, "jumps", None):
        return False
    # Scaling a lognormal price leaves its returns alone, but not its cash dividends.
    scalable = is_gaussian(process) and process.logarithmic and not len(process.carry.cash.times)
    return basket is None or basket.scale is None or scalable


def level_is_markov(problem: Problem) -> bool:
    """Whether the basket is itself a Gaussian walk, so that its level tells all."""
    process, basket = problem.process, problem.payoff.basket
    if not is_gaussian(process) or basket is None or basket.sign:
        return False
    return (basket.kind == "geometric") == process.logarithmic and not len(process.carry.cash.times)


def format_1_view(problem: Problem, inputs: Inputs) -> View:
    """The view that a run of format 1 was trained with, which it did not store."""
    basket, assets = problem.payoff.basket, problem.process.assets
    if _ranking(problem, inputs) is not None:
        complete = problem.process.traits() is not None
    else:
        complete = assets == 1 or basket is None or level_is_markov(problem)
    return View(problem, *_plain(problem, inputs, prices=assets <= 32 and not complete))


def tells_all(view: View) -> bool:
    """Whether the inputs are known to leave out nothing that a decision could depend on."""
    problem, shown = view.problem, {type(block) for block in view.blocks}
    if blocks.RawState in shown or len(problem.columns()) == 1:
        return blocks.PayoffFeatures not in shown and bool(shown)
    if not {type(block) for block in _other_state(problem)} <= shown:
        return False
    basket = problem.payoff.basket
    by_rank = view.ranking is not None and basket is not None and basket.sign != 0
    by_level = view.level is not None and (problem.process.assets == 1 or level_is_markov(problem))
    by_price = len(view.priced_assets) == problem.process.assets
    return by_price or by_level or (by_rank and _identical_assets(problem))
