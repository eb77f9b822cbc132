"""How long to train and on how many paths, and whether that fits in memory."""

from dataclasses import dataclass

import torch

from stopping.errors import InputError, warn
from stopping.kernels.streams import Stream
from stopping.policy.knots import training_stride
from stopping.policy.networks import layer_sizes
from stopping.policy.settings import Model
from stopping.policy.value import SHAPE, basis_size
from stopping.pricing.loop import block_size, power_of_two
from stopping.problem.problem import Problem
from stopping.reading import checks
from stopping.simulation.blocks import BarrierOdds
from stopping.simulation.fastest import simulator
from stopping.simulation.plain import Simulator
from stopping.system import quotas
from stopping.system.team import Team

CORE_WORK = 1.25e9  # a second, in the units of Simulator.cost
LONG_MINUTES = 10
_FEW_INPUTS = 4
_JUMPS_A_STEP = 64
_RARE_BREACH = 0.005
_LOOKING_WORK = 2.5e7  # of one training step


@dataclass(frozen=True)
class Data:
    """The paths of a training step.

    Args:
        batch_size: Summed over all ranks. By default it suits the problem.
        antithetic: Draw the paths in mirrored pairs, which halves the random numbers needed.
    """

    batch_size: int | None = None
    antithetic: bool = True

    def __post_init__(self) -> None:
        if self.batch_size is not None:
            object.__setattr__(self, "batch_size", checks.count("batch_size", self.batch_size, 2))
        checks.flag("antithetic", self.antithetic)


def default_steps(problem: Problem, model: Model, short: bool) -> int:
    """Without knots, more steps make up for the smaller batches of many dates, until they cost too
    much. A training is `short` if it starts from another policy."""
    steps = 800 if 32 < problem.last <= 128 and not model.network.knots else 500
    steps = 400 if model.optimiser.name == "soap" else steps
    return steps // 5 if short else steps


def usual_batch(source: Simulator, model: Model, team: Team, far_barrier: bool = False) -> int:
    """Fewer paths when there are many dates, and more when there is no control variate to quieten
    the gradient. A GPU takes several times as many as two cores, and each GPU takes its own."""
    problem = source.problem
    batch = power_of_two(16384 / problem.last, 128, 512)
    blocks = [b for b in source.view.blocks if not (far_barrier and isinstance(b, BarrierOdds))]
    effort = max((block.effort for block in blocks), default=1)
    if model.network.knots:
        effort = max(effort, 2 if source.features > _FEW_INPUTS else 1)
        batch = power_of_two(22000 * training_stride(problem) / problem.last, 32, 256)
    batch = max(batch * effort, _for_rare_jumps(source, most=8 * batch))
    # Summaries of thousands of assets are slow, and smooth enough to learn from fewer paths.
    looking = problem.last * source.view.looking_cost
    batch = min(batch, power_of_two(_LOOKING_WORK / (looking or 1), 128, batch))
    if not (model.objective.value_network and problem.process.factors):
        batch *= 4
    if not team.gpus:
        return batch
    return team.gpus * max(batch, min(4 * batch, block_size(simulator(source.view, team.device))))


def _for_rare_jumps(source: Simulator, most: int) -> int:
    """Enough paths that each step sees some dozens of the jumps that the hedge bets on."""
    own, problem = source.view.hedge.own, source.problem
    rates = [group.rate for group in source.view.findings.jump_groups] if own and own.jumps else []
    on_a_path = min(filter(None, rates), default=0) * problem.times[-1] * problem.process.assets
    return power_of_two(_JUMPS_A_STEP / on_a_path, 1, most) if on_a_path else 0


def default_batch(source: Simulator, model: Model, team: Team) -> int:
    """More than usual when few paths are ever paid, since only those teach anything."""
    batch = usual_batch(source, model, team, _is_far_from_barriers(source))

    def paid(most: int) -> float:
        payoffs = source.sample(Stream(0, "pilot"), most).features[..., -1]
        return float((payoffs != 0).any(0).float().mean())

    # A glance settles the usual case, in which many paths are paid.
    return batch if paid(64) > 0.5 else batch * power_of_two(0.1 / max(paid(4096), 1e-4), 1, 16)


def _is_far_from_barriers(source: Simulator) -> bool:
    """Whether so few paths breach one that it hardly bends the rule."""
    if not any(isinstance(block, BarrierOdds) for block in source.view.blocks):
        return False
    flags = [i for i, name in enumerate(source.view.names()) if name == "breached"]
    breached = source.sample(Stream(0, "pilot"), 1024).features[-1, :, flags].any(1)
    return bool(flags) and float(breached.float().mean()) < _RARE_BREACH


def check_memory(source: Simulator, model: Model, share: int, device: torch.device) -> None:
    """Refuse a training step of `share` paths a device that clearly cannot fit."""
    layers, dates = _layers(source, model), source.problem.last
    # Float32 weights, their gradients and Adam's two moments; two copies of each activation.
    weights = 16 * dates * sum(inputs * outputs for inputs, outputs in layers)
    paths = 8 * share * dates * (source.features + sum(outputs for _, outputs in layers))
    memory = _memory(device)
    if weights + paths > memory:
        key = "model.network" if weights > paths else "data.batch_size"
        raise InputError(
            key,
            f"a step needs about {(weights + paths) / 2**30:,.1f} GiB, for {share:,} paths, "
            f"{dates:,} dates and {source.features:,} inputs; the device has {memory / 2**30:.3g}",
        )


def announce(source: Simulator, model: Model, training: int, pricing: int, team: Team) -> None:
    """Say how long a run with so many paths will take, if that is very long. This comes from counts
    of work, and may be out by a factor of three."""
    weights = source.problem.last * sum(size * outputs for size, outputs in _layers(source, model))
    work = training * (source.cost + weights / 5) + pricing * (source.cost + weights / 20)
    cores = 2 * team.power if team.gpus else team.size * torch.get_num_threads()
    minutes = work / (cores * CORE_WORK) / 60
    if minutes > LONG_MINUTES:
        amount, unit = (minutes, "minutes") if minutes < 120 else (minutes / 60, "hours")
        warn(f"This will take roughly {float(f'{amount:.2g}'):,.0f} {unit} on {team.describe()}.")


def _layers(source: Simulator, model: Model) -> list[tuple[int, int]]:
    layers = layer_sizes(source.features, 1, model.network)
    if model.objective.value_network:
        hedge = source.view.hedge
        layers += layer_sizes(source.features, basis_size(hedge.count, hedge.bets), SHAPE)
    return layers


def _memory(device: torch.device) -> float:
    if device.type == "cuda":
        return float(torch.cuda.get_device_properties(device).total_memory)
    return quotas.memory()
