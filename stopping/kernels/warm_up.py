"""The program that `ahead` starts. It must not load torch, which would delay it."""

import numpy as np

from stopping.kernels import backward, dense, hermite, stops


def compile_networks() -> None:
    """Run each kernel on one number, with the types of arguments that a fit gives it."""

    def zeros(dimensions: int, kind: type = np.float32) -> np.ndarray:
        return np.zeros((1,) * dimensions, kind)

    stack = dense.Stack(np.zeros(2, np.float32), np.array([1, 1]), 1, 0)
    networks = stops.Networks(stack, zeros(2), zeros(2))
    dense.outputs(stack, zeros(3), zeros(3), 1)
    hermite.expand_rows(zeros(2), 0, np.float32(1), np.zeros((1, 4), np.float32), 1)
    backward.gradients(stack, zeros(3), zeros(3), np.zeros((1, 2), np.float32), 1)
    stops.find_stops(networks, stops.Rule(0, zeros(1, bool), True), zeros(3), zeros(1, np.int64), 1)
    hedge = stops.Hedge(zeros(3), 0, zeros(1), zeros(2))
    stops.add_gains(networks, hedge, zeros(3), (zeros(2, np.int64), zeros(2)), 1)


if __name__ == "__main__":
    compile_networks()
