"""What work costs in time and in memory. The unit of work is that of `Simulator.cost`."""

import torch

from stopping.errors import InputError
from stopping.policy.networks import layer_sizes
from stopping.policy.rights import series_count
from stopping.policy.settings import Model
from stopping.policy.value import SHAPE, basis_size
from stopping.problem.part import is_built_in
from stopping.simulation.plain import Simulator
from stopping.system import quotas
from stopping.system.team import Team

CORE_WORK = 1.25e9  # in a second
START_SECONDS = 1.0  # to load the kernels, and for the pilot runs
STEP_SECONDS = 0.0045  # what Lightning and the optimiser take for a step, on any hardware
_TRAINED_WEIGHT = 1 / 3  # the work of one weight on one path, with its gradient
_USED_WEIGHT = 1 / 25  # the same without
_TRAINED_RIGHT, _USED_RIGHT = 12, 0.6  # the work of one right on one date, likewise
_OWN_PROCESS = 2  # times the work: a step that a user wrote is seldom as lean as a built-in one
_WEIGHT_BYTES = 16  # in float32: the weight, its gradient and two moments
_ACTIVATION_BYTES = 8  # two copies


def power_of_two(size: float, low: int, high: int) -> int:
    """The largest power of two within size, kept between low and high."""
    return min(max(1 << max(int(size).bit_length() - 1, 0), low), high)


def path_work(source: Simulator, model: Model, training: bool) -> float:
    """That of simulating one path and taking it through the networks."""
    problem = source.problem
    weights = sum(size * outputs for size, outputs in _layers(source, model))
    rights = problem.rights.most if problem.rights else 0
    if training:
        each_date = weights * _TRAINED_WEIGHT + rights * _TRAINED_RIGHT
    else:
        each_date = weights * _USED_WEIGHT + rights * _USED_RIGHT
    simulating = source.cost / source.savings
    if not is_built_in(problem.process):
        simulating *= _OWN_PROCESS
    return simulating + problem.last * each_date


def seconds(work: float, team: Team) -> float:
    cores = 2 * team.power if team.gpus else team.size * torch.get_num_threads()
    return work / (cores * CORE_WORK)


def check_memory(source: Simulator, model: Model, share: int, device: torch.device) -> None:
    """Refuse a training step of `share` paths a device that clearly cannot fit."""
    layers, dates = _layers(source, model), source.problem.last
    weights = _WEIGHT_BYTES * dates * sum(inputs * outputs for inputs, outputs in layers)
    activations = source.features + sum(outputs for _, outputs in layers)
    paths = _ACTIVATION_BYTES * share * dates * activations
    memory = _memory(device)
    if weights + paths > memory:
        key = "model.network" if weights > paths else "data.batch_size"
        raise InputError(
            key,
            f"a step needs about {(weights + paths) / 2**30:,.1f} GiB, for {share:,} paths, "
            f"{dates:,} dates and {source.features:,} inputs; the device has {memory / 2**30:.3g}",
        )


def _layers(source: Simulator, model: Model) -> list[tuple[int, int]]:
    layers = layer_sizes(source.features, 1, model.network)
    if model.objective.value_network:
        hedge, rights = source.view.hedge, source.problem.rights
        outputs = basis_size(hedge.count, hedge.bets) * (series_count(rights) if rights else 1)
        layers += layer_sizes(source.features, outputs, SHAPE)
    return layers


def _memory(device: torch.device) -> float:
    if device.type == "cuda":
        return float(torch.cuda.get_device_properties(device).total_memory)
    return quotas.memory()
