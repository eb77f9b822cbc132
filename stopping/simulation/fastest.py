"""The one place that chooses a simulator."""

import torch

from stopping.kernels.streams import CPU
from stopping.simulation.fused import FusedSimulator
from stopping.simulation.plain import Simulator
from stopping.simulation.series import SeriesSimulator
from stopping.simulation.view import View


def simulator(view: View, device: torch.device = CPU) -> Simulator:
    """The fastest simulator for a view. They all give the same paths, to rounding."""
    if device not in view.simulators:
        if device.type == "cpu" and FusedSimulator.serves(view):
            view.simulators[device] = FusedSimulator(view)
        elif SeriesSimulator.serves(view):
            view.simulators[device] = SeriesSimulator(view, device)
        else:
            view.simulators[device] = Simulator(view, device)
    return view.simulators[device]
