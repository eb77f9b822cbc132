"""The inputs and the hedge that suit a problem."""

import numpy as np

from stopping.errors import InputError
from stopping.problem.checked import checked
from stopping.problem.payoffs.basket import Basket
from stopping.problem.payoffs.note import StructuredNote
from stopping.problem.problem import Problem
from stopping.problem.processes.correlation import Uniform
from stopping.problem.processes.gaussian import GaussianProcess
from stopping.problem.processes.heston import Heston
from stopping.simulation import blocks
from stopping.simulation.blocks import Block
from stopping.simulation.dynamics import Dynamics, dynamics_of
from stopping.simulation.hedge import Hedge
from stopping.simulation.odds import BETS_A_LEVEL
from stopping.simulation.settings import Inputs
from stopping.simulation.structure import examine, heaviest
from stopping.simulation.view import View

LARGEST = 12  # ranked prices, and single factors in a hedge
LEADERS = 8  # of unlike assets, whose own shocks are hedged
MAIN_FACTORS = 6  # of those that come in the order of their importance
BENT_DIGITS = 5  # directions in which prices are moved apart, to find a kink between two
FEW_SHARES = 4  # of a note, whose own prices are shown
AT_RISK = 6  # of a note's shares, whose own shocks are hedged
DESCRIBED = 3  # leaders whose drifts and volatilities are shown


def choose_view(problem: Problem, inputs: Inputs) -> View:
    view = _by_structure(problem, inputs)
    more = _for_sharp_boundaries(problem) if inputs.kind == "auto" else []
    first = [blocks.Autocall()] if problem.payoff.is_automatic else []
    return View(problem, [*first, *view.blocks, *more], view.hedge) if first or more else view


def _for_sharp_boundaries(problem: Problem) -> list[Block]:
    more: list[Block] = []
    process, grid = problem.process, problem.timeline.american_grid
    if grid is not None and grid.kinked:
        # All prices move together, and then apart by each binary digit of their numbers.
        digits = np.arange(min((process.assets - 1).bit_length(), BENT_DIGITS))[:, None]
        apart = 1 - 2 * (np.arange(process.assets) >> digits & 1)
        more.append(blocks.Bends([1.5, 6], [[1] * process.assets, *apart.tolist()]))
    if isinstance(process, Heston) and process.can_reach_zero:
        more.append(blocks.Volatility())
    return more


def _by_structure(problem: Problem, inputs: Inputs) -> View:
    basket, assets = problem.payoff.basket, problem.process.assets
    if (
        inputs.kind == "auto"
        and isinstance(problem.payoff, StructuredNote)
        and problem.process.factors
    ):
        return _note_view(problem, problem.payoff, inputs)
    if inputs.kind != "auto" or assets == 1 or has_own_features(problem):
        return plain_view(problem, inputs)
    if basket is None:
        return _examined_view(problem, inputs)
    if basket.sign:
        return _leaders_view(problem, inputs)
    return plain_view(problem, inputs) if level_is_markov(problem) else _sum_view(problem, inputs)


def _leaders_view(problem: Problem, inputs: Inputs) -> View:
    """For a max or a min."""
    ranking = _ranking(problem, inputs)
    assert ranking is not None
    others = _other_state(problem)
    others += [blocks.BarrierOdds(ranking.sign)] if problem.payoff.barriers else []
    if _alike(problem):
        return View(problem, [ranking, *others], _fixed_hedge(problem, ranking))
    chosen = [ranking, *_rival_blocks(ranking), *others]
    return View(problem, chosen, _moving_hedge(problem, "outlook", ranking))


def _note_view(problem: Problem, note: StructuredNote, inputs: Inputs) -> View:
    assets = problem.process.assets
    if assets == 1:
        _ranking(problem, inputs)  # which refuses a count of ranked prices
    ranking = blocks.Ranked(min(_count(problem, inputs), inputs.largest or FEW_SHARES), -1)
    chosen = [ranking if assets > 1 else blocks.Level(), blocks.NoteOdds(), *_other_state(problem)]
    chosen += [blocks.Prices()] * (1 < assets <= FEW_SHARES)
    bets = BETS_A_LEVEL * len(note.jump_levels(problem.times[-1]))
    return View(problem, chosen, Hedge("outlook", [], "leaders", min(assets, AT_RISK), bets=bets))


def _rival_blocks(ranking: blocks.Ranked) -> list[Block]:
    return [blocks.LeaderMoves(min(DESCRIBED, ranking.count)), blocks.Rivals(ranking.sign)]


def _sum_view(problem: Problem, inputs: Inputs) -> View:
    """For a weighted sum whose level does not tell all."""
    _ranking(problem, inputs)
    basket, dynamics = problem.payoff.basket, dynamics_of(problem)
    assert basket is not None
    linear = dynamics.logarithmic and basket.kind != "geometric"
    exposure = abs(basket.weights(problem.process.assets).array)
    if linear:
        exposure = exposure * problem.prices(problem.probe).mean(0).numpy()
    chosen: list[Block] = [blocks.Level(), *[blocks.LevelMoments()] * linear]
    chosen += [blocks.Prices(assets)] if (assets := heaviest(exposure)) else []
    hedge = _moving_hedge(problem, "outlook", None) if linear else _fixed_hedge(problem, None)
    return View(problem, chosen + _other_state(problem), hedge, dynamics)


def _examined_view(problem: Problem, inputs: Inputs) -> View:
    """For a payoff that says nothing of how it depends on several assets."""
    dynamics = dynamics_of(problem)
    found = examine(problem, dynamics)
    scale = None if np.ptp(found.scale) == 0 else found.scale.tolist()
    ranking = blocks.Ranked(_count(problem, inputs), found.sign, scale)
    chosen: list[Block] = [ranking, blocks.CrossSection(found.scale.tolist())]
    if found.follows_leaders:
        chosen += _rival_blocks(ranking) if not _alike(problem) else []
    elif dynamics.logarithmic:
        chosen += [blocks.Level(found.weights.tolist()), blocks.LevelMoments()]
    of_sums = len(found.sums) > 0 and not found.follows_leaders
    if len(found.sums):
        chosen.append(blocks.Sums(found.sums.tolist(), of_sums and dynamics.logarithmic))
    chosen += [blocks.Prices(found.heaviest)] if found.heaviest else []
    chosen += [blocks.ForwardPayoffs()] * found.extrapolates + _other_state(problem)
    outlook = any(isinstance(block, blocks.Rivals | blocks.LevelMoments) for block in chosen)
    follows = "gradient" if found.differentiable else "outlook"
    if found.follows_leaders and outlook:
        follows = "outlook"  # the leaders' own shocks cover the gradient
    if follows == "outlook" and not outlook:
        return View(problem, chosen, _fixed_hedge(problem, ranking), dynamics)
    if of_sums and problem.process.factors > LARGEST:
        axes = _axes(found.sums, problem, dynamics)
        return View(problem, chosen, Hedge(follows, [], "axes", len(axes), axes), dynamics)
    leading = ranking if found.follows_leaders or problem.process.factors > LARGEST else None
    return View(problem, chosen, _moving_hedge(problem, follows, leading), dynamics)


def _axes(sums: np.ndarray, problem: Problem, dynamics: Dynamics) -> list[list[float]]:
    """Orthogonal unit vectors [sum, factor] that span the noise of sums [sum, asset] today."""
    exposures = sums * dynamics.outlook.array[0, 3]
    if dynamics.logarithmic:
        exposures = exposures * problem.prices(problem.probe).mean(0).numpy()
    loadings = np.array([dynamics.correlation.loadings(row) for row in exposures])
    return np.linalg.qr(loadings.T).Q.T.tolist()


def plain_view(problem: Problem, inputs: Inputs, prices: bool = False) -> View:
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
            chosen += [blocks.Level()] * (basket is not None and ranking is None)
            chosen += [blocks.Prices()] * (basket is None or prices)
        chosen += _other_state(problem)
    one_shock = inputs.kind == "auto" and basket is not None and level_is_markov(problem)
    return View(problem, chosen, _fixed_hedge(problem, ranking, one_shock))


def _ranking(problem: Problem, inputs: Inputs) -> blocks.Ranked | None:
    """The ranked prices that the settings or the payoff's basket call for."""
    sign = problem.payoff.basket.sign if problem.payoff.basket else 0
    if inputs.kind == "ranked" or (inputs.kind == "auto" and sign and problem.process.assets > 1):
        return blocks.Ranked(_count(problem, inputs), sign or 1)
    if inputs.largest is not None:
        raise InputError("model.inputs.largest", "applies only to ranked inputs")
    return None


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
    given = 0.0, problem.prices(probe), probe.memory
    return checked(problem.payoff, "features", (len(probe.cash), None), *given) is not None


def _alike(problem: Problem) -> bool:
    """Whether the assets can be swapped for each other, so that their ranked prices tell all."""
    process, basket = problem.process, problem.payoff.basket
    traits = process.traits()
    # Scaling a lognormal price leaves its returns alone, but not its cash dividends.
    scalable = (
        isinstance(process, GaussianProcess)
        and process.logarithmic
        and not len(process.carry.cash.times)
    )
    unscaled = basket is None or basket.scale is None
    return traits is not None and not traits.size and (unscaled or scalable)


def level_is_markov(problem: Problem) -> bool:
    """Whether the basket is itself a Gaussian walk, so that its level tells all."""
    process, basket = problem.process, problem.payoff.basket
    if not isinstance(process, GaussianProcess) or basket is None or basket.sign:
        return False
    return (basket.kind == "geometric") == process.logarithmic and not len(process.carry.cash.times)


def _moving_hedge(problem: Problem, follows: str, ranking: blocks.Ranked | None) -> Hedge:
    """Along a direction that differs from path to path."""
    factors = problem.process.factors
    if not factors:
        return Hedge("fixed", [], "factors", 0)
    # Other noises than the prices' own may drive something else, such as a volatility.
    others = problem.process.assets < factors <= LARGEST
    if ranking is not None and (isinstance(problem.process, GaussianProcess) or not others):
        return Hedge(follows, [], "leaders", min(LEADERS, ranking.count))
    return Hedge(follows, [], "factors", factors if 1 < factors <= LARGEST else 0)


def _fixed_hedge(problem: Problem, ranking: blocks.Ranked | None, one_shock: bool = False) -> Hedge:
    process = problem.process
    if process.ordered_factors and process.factors > 1:
        first = np.eye(process.factors)[0].tolist()
        return Hedge("fixed", first, "factors", min(process.factors, MAIN_FACTORS))
    direction = _fixed_direction(problem, problem.payoff.basket, ranking is not None).tolist()
    if ranking is not None and ranking.count > 1 and process.factors >= process.assets:
        return Hedge("fixed", direction, "leaders_factors", ranking.count)
    several = 1 < process.factors <= LARGEST and not one_shock
    return Hedge("fixed", direction, "factors", process.factors * several)


def _fixed_direction(problem: Problem, basket: Basket | None, ranked: bool) -> np.ndarray:
    """The unit vector [factor] along which noise moves the basket most; empty if there is none."""
    process, pull = problem.process, np.ones(problem.process.factors)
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


def format_1_view(problem: Problem, inputs: Inputs) -> View:
    """The view that a run of format 1 was trained with, which it did not store."""
    basket, assets = problem.payoff.basket, problem.process.assets
    if _ranking(problem, inputs) is not None:
        complete = problem.process.traits() is not None
    else:
        complete = assets == 1 or basket is None or level_is_markov(problem)
    return plain_view(problem, inputs, prices=assets <= 32 and not complete)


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
    return by_price or by_level or (by_rank and _alike(problem))
