"""How many steps a training takes, and how many paths each step."""

from stopping.effort.cost import power_of_two
from stopping.effort.pricing import CPU_BLOCK, block_size
from stopping.kernels.streams import Stream
from stopping.policy.knots import training_stride
from stopping.policy.settings import Model
from stopping.problem.problem import Problem
from stopping.simulation.fastest import simulator
from stopping.simulation.plain import Simulator
from stopping.system.team import Team

_SOAP_STEPS, _ADAM_STEPS = 400, 500
_MANY_DATES_STEPS = 800  # make up for the smaller batches of 33 to 128 dates without knots
_SHORT_SHARE = 5  # a training that starts from another policy takes one step in so many

_STATES_A_STEP = 16384  # paths times dates
_STATES_WITH_KNOTS = 22000  # the same where dates share weights, and so learn from each other
_FEW_INPUTS = 4  # with more, knots need twice the paths
_JUMPS_A_STEP = 64  # that the hedge learns from
_LOOKING_WORK = 2.5e7  # of one step: summaries of many assets are slow, and smooth
_UNHEDGED_TIMES = 4  # more paths, without a control variate to quieten the gradient
_GPU_TIMES = 4  # more paths than two cores take
_PAID_SHARE = 0.1  # of a usual batch, as many paths as should be paid: only those teach anything
_MOST_STEPS_A_BLOCK = 32


def default_steps(problem: Problem, model: Model, short: bool) -> int:
    """A training is `short` if it starts from another policy."""
    if model.optimiser.name == "soap":
        steps = _SOAP_STEPS
    elif 32 < problem.last <= 128 and not model.network.knots:
        steps = _MANY_DATES_STEPS
    else:
        steps = _ADAM_STEPS
    return steps // _SHORT_SHARE if short else steps


def usual_batch(source: Simulator, model: Model, team: Team) -> int:
    """What can be told without simulating. Each GPU takes a batch of its own."""
    problem = source.problem
    effort = max((block.effort for block in source.view.blocks), default=1)
    if model.network.knots:
        trained_dates = problem.last / training_stride(problem)
        batch = power_of_two(_STATES_WITH_KNOTS / trained_dates, 32, 256)
        effort = max(effort, 2 if source.features > _FEW_INPUTS else 1)
    else:
        batch = power_of_two(_STATES_A_STEP / problem.last, 128, 512)
    batch = max(batch * effort, _for_rare_jumps(source, most=8 * batch))
    if looking := problem.last * source.view.looking_cost:
        batch = min(batch, power_of_two(_LOOKING_WORK / looking, 128, batch))
    if not (model.objective.value_network and problem.process.factors):
        batch *= _UNHEDGED_TIMES
    if not team.gpus:
        return batch
    fits = block_size(simulator(source.view, team.device))
    return team.gpus * max(batch, min(_GPU_TIMES * batch, fits))


def _for_rare_jumps(source: Simulator, most: int) -> int:
    own, problem = source.view.hedge.own, source.problem
    rates = [group.rate for group in source.view.findings.jump_groups] if own and own.jumps else []
    on_a_path = min(filter(None, rates), default=0) * problem.times[-1] * problem.process.assets
    return power_of_two(_JUMPS_A_STEP / on_a_path, 1, most) if on_a_path else 0


def default_batch(source: Simulator, model: Model, team: Team) -> int:
    """More than usual when a pilot run shows that few paths are ever paid."""

    def paid(paths: int) -> float:
        payoffs = source.sample(Stream(0, "pilot"), paths).features[..., -1]
        return float((payoffs != 0).any(0).float().mean())

    batch = usual_batch(source, model, team)
    if paid(64) > 0.5:  # a glance settles the usual case
        return batch
    return batch * power_of_two(_PAID_SHARE / max(paid(4096), 1e-4), 1, 16)


def steps_per_block(source: Simulator, batch: int, team: Team) -> int:
    """A small batch costs nearly as much to simulate as a large one, so several are at once."""
    paths = block_size(source) * team.gpus or min(block_size(source), CPU_BLOCK)
    paths = min(paths, source.problem.process.supply("training") or paths)
    return power_of_two(paths / batch, 1, _MOST_STEPS_A_BLOCK)
