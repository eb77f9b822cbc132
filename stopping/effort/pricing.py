"""How many paths the price, its bound and its Greeks take, and how many at a time."""

import math
from typing import NamedTuple

from stopping.effort.cost import power_of_two
from stopping.simulation.fastest import simulator
from stopping.simulation.fused import FusedSimulator
from stopping.simulation.plain import Simulator
from stopping.system.team import Team

# The price
RELATIVE_ERROR = 1e-4  # the standard error that it aims at, unasked
WIDTH = 4.9e-4  # the same for the bounds: just under 0.05% of the price
PRICING_WORK = 2.5e10  # some ten seconds on two cores
FEWEST_PATHS, MOST_PATHS = 2**14, 2**22  # that this budget allows, however slow or fast they are
_FIRST_PATHS = 2**15  # tell how many are needed
_RIGHTS_WORK = 300  # more for each date, since the networks have more outputs

# A block of paths
CPU_BLOCK = 8192  # paths at most, unless the state is narrow
_NARROW_BLOCK, _NARROW_CELLS = 2**15, 2**19  # smaller steps in torch are mostly Python's overhead
_CPU_CELLS = 2**24  # numbers in its largest array
GPU_CELLS = 2**27  # half a GiB, and a few such arrays are alive at once
_BLOCK_WORK = 3e8  # so that a signal is answered, and progress kept, several times a second
_GPU_ACTIVATIONS = 128  # for each path and date: a GPU runs all dates' networks at once

# The bound
INNER = 512  # samples from each state, at most
_GPU_INNER = 128  # for hundreds of assets. They are stratified there, so fewer do
FEWEST_OUTER, MOST_OUTER = 1024, 2**17
_TRAINING_PATHS, _TRAINING_DATES, _TRAINING_WORK = 250_000, 4e6, 1.2e10  # a usual training's most
_NESTED_SHARE = 0.8  # of the work of a fit, which the inner samples may take
_OUTER_BLOCK_WORK = 5e8
_INNER_CELLS = 2**21  # of the states that are stepped at once on the CPU

# The bias of the time steps
FEWEST_HALVED = 4096  # paths
MEASURING_SHARE, REMOVING_SHARE = 1 / 6, 1 / 3  # of the price's paths, at most

# The self-check
_CHECK_PATHS, _CHECK_WORK = 512, 5e8
_USUAL_DATES = 12  # with more, each step is shorter and its hedge leaves less noise

# The Greeks
GREEKS_WORK = 1.5e10
FEWEST_BUMPED = 2**13  # paths
CHECKED_SHARE = 1 / 16  # of the paths, on which a second size of bump is tried
BREACH_SAVINGS = 1.7  # times less variance, where the hedge bets on the breaches of barriers
_MOST_FOR_GREEKS = 2**21  # paths, unless the price took more
_PER_PRICING_PATH = 8  # at most, if evaluation.paths is given: a Greek is noisier than a price

# The search for an implied input
_TRIALS = 100  # that may together take the work of one pricing


def block_size(source: Simulator) -> int:
    """Paths to hold at a time. It must not depend on the ranks: blocks are the units of a sum."""
    dates, width = source.problem.last, source.features + source.view.hedge.count
    if source.device.type != "cpu":
        cells = max(dates * (width + _GPU_ACTIVATIONS), source.columns)
        return power_of_two(GPU_CELLS / cells, 64, 2**18)
    most = CPU_BLOCK
    if not isinstance(source, FusedSimulator):
        most = power_of_two(_NARROW_CELLS / source.columns, CPU_BLOCK, _NARROW_BLOCK)
    return power_of_two(min(_CPU_CELLS / (dates * width), _BLOCK_WORK / source.cost), 64, most)


def most_paths(source: Simulator, team: Team) -> int:
    """Those that pricing may take unasked."""
    work = source.cost + (_RIGHTS_WORK * source.problem.last if source.problem.rights else 0)
    return team.power * int(min(max(PRICING_WORK / work, FEWEST_PATHS), MOST_PATHS))


def first_paths(source: Simulator, team: Team) -> int:
    return min(_FIRST_PATHS, most_paths(source, team) // 4)


def relative_error(team: Team) -> float:
    """Each GPU halves the variance that is aimed at."""
    return RELATIVE_ERROR / math.sqrt(2 * team.gpus or 1)


def trial_paths(source: Simulator) -> int:
    """For each of the prices that the search for an implied input compares."""
    return power_of_two(PRICING_WORK / source.cost / _TRIALS, 2048, FEWEST_PATHS)


class Nesting(NamedTuple):
    """The size of an estimate of the gap."""

    inner: int  # samples from each state
    fewest: int  # outer paths
    most: float  # outer paths that need inner samples


def bound_nesting(source: Simulator, priced: int, team: Team) -> Nesting:
    """It gets about the work of the fit: its training, and the paths that were `priced`."""
    problem, cost = source.problem, simulator(source.view).cost
    training = min(_TRAINING_PATHS, _TRAINING_DATES / problem.last, _TRAINING_WORK / cost)
    paths = priced / 2 + training
    most = _GPU_INNER if team.gpus and problem.process.assets > 256 else INNER
    inner = power_of_two(paths / (2 * FEWEST_OUTER), 16, most)
    # With several rights every path has a gap, so fewer tell its error.
    fewest = FEWEST_OUTER // 2 if problem.rights else FEWEST_OUTER
    return Nesting(inner, fewest, _NESTED_SHARE * paths / inner)


def check_nesting(source: Simulator, is_hedged: bool) -> Nesting:
    problem, paths = source.problem, _CHECK_WORK / source.cost
    inner = power_of_two(paths / _CHECK_PATHS, 32, 128)
    if is_hedged and not problem.payoff.barriers:
        inner = power_of_two(inner * math.sqrt(_USUAL_DATES / problem.last), 8, inner)
    fewest = _CHECK_PATHS // 2 if problem.last < 200 else 64
    outer = power_of_two(2 * paths / inner, fewest, _CHECK_PATHS)
    return Nesting(inner, outer, outer)


def nested_blocks(source: Simulator, inner: int, holders: int) -> tuple[int, int]:
    """How many outer paths are held at once, and how many inner samples. A holder of several
    rights may be in any of so many states."""
    dates = source.problem.last
    cells = (source.columns + holders // 4) * dates
    if source.device.type != "cpu":
        each_sample = source.held + holders + 2 * _GPU_ACTIVATIONS
        outer = power_of_two(GPU_CELLS / cells, 8, FEWEST_OUTER)
        return outer, power_of_two(GPU_CELLS / each_sample, 64, 2**19)
    one_date = source.cost * inner / dates
    outer = power_of_two(min(_OUTER_BLOCK_WORK / one_date, _CPU_CELLS / cells), 8, 512)
    return outer, min(2**14, _INNER_CELLS // source.held)


def greeks_paths(cost: float, fewest: float, priced: int, asked: int | None, team: Team) -> float:
    """For a method with this cost for a path. `asked` is evaluation.paths."""
    paths = max(GREEKS_WORK * team.power / cost, fewest)
    paths = min(paths, max(_MOST_FOR_GREEKS * team.power, priced))
    return min(paths, _PER_PRICING_PATH * asked) if asked else paths
