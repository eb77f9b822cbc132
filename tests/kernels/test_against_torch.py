"""Each compiled loop against the torch code that serves other devices, run in float64."""

import copy

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.testing import assert_close

from stopping import Heston
from stopping.kernels.dense import ACTIVATIONS
from stopping.kernels.tensors import pushed, span_minima
from stopping.policy.networks import EVERY, StackedNetworks
from stopping.policy.settings import Network
from stopping.policy.value import basis
from stopping.problem.processes import libor_scheme

pytestmark = pytest.mark.usefixtures("two_threads")


def random(*shape, seed=0):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed))


def networks(inputs, outputs, shape):
    stack = StackedNetworks(3, inputs, outputs, shape, torch.Generator().manual_seed(1))
    for layer in stack.layers:
        layer.bias.data = random(*layer.bias.shape) / 3
    assert stack.compiled
    return stack


@settings(max_examples=100)
@given(
    sizes=st.tuples(*[st.sampled_from([1, 2, 15, 16, 17, 34, 128])] * 3),
    depth=st.integers(0, 3),
    activation=st.sampled_from(ACTIVATIONS),
    rows=st.sampled_from([1, 3, 64, 65, 515]),
    dates=st.sampled_from([EVERY, slice(1, 2)]),
    leading=st.sampled_from([None, 1]),
)
def test_networks_and_their_gradients(sizes, depth, activation, rows, dates, leading):
    inputs, width, outputs = sizes
    ours = networks(inputs, outputs, Network(depth, width, activation) if depth else Network(0))
    theirs, x = copy.deepcopy(ours).double(), random(3, rows, inputs)[dates]
    fast, plain = ours(x, dates, leading), theirs(x.double(), dates, leading)
    assert "DenseStack" in fast.grad_fn.name() and "DenseStack" not in plain.grad_fn.name()
    assert_close(fast, plain.float(), atol=1e-5, rtol=1e-5)
    for out in (fast, plain):
        (out * random(*out.shape, seed=2)).mean(1).sum().backward()
    for a, b in zip(ours.parameters(), theirs.parameters(), strict=True):
        assert_close(a.grad, b.grad.float(), atol=2e-5, rtol=1e-4)


def test_a_gradient_does_not_depend_on_the_threads():
    stack, before, found = networks(5, 2, Network()), torch.get_num_threads(), []
    for count in (1, 2):
        torch.set_num_threads(count)
        out = stack(random(3, 700, 5))
        found.append(torch.autograd.grad(out, [*stack.parameters()], random(*out.shape)))
    torch.set_num_threads(before)
    assert_close(*found, atol=0, rtol=0)


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore:.*jit.trace")
def test_a_traced_or_mapped_network_is_not_frozen_on_its_example():
    stack, x = networks(5, 2, Network()), random(2, 3, 9, 5)
    assert_close(torch.jit.trace(stack, x[0])(x[1]), stack(x[1]))
    assert_close(torch.vmap(stack)(x)[1], stack(x[1]))


@pytest.mark.parametrize("picks", [0, 1, 2, 4, 12])
def test_hermite_terms(picks):
    shocks = random(2, 33, 1 + picks)
    shocks[0, :, 0] = 0
    assert_close(basis(shocks, 0.3), basis(shocks.double(), 0.3).float())


@pytest.mark.parametrize("width", [2, 17, 100])
def test_windows(width):
    rows, edges = random(33, width).exp(), sorted({width, width - 1, width // 2, 0}, reverse=True)
    given = rows, rows[:, 0] * 2, rows[:, -1]
    assert_close(pushed(*given), pushed(*(part.double() for part in given)).float())
    assert torch.equal(span_minima(rows, edges), span_minima(rows.double(), edges).float())


@pytest.mark.parametrize("vol_of_vol", [0, 0.3, 2])
def test_hestons_step_on_both_sides_of_its_switch(vol_of_vol):
    process = Heston(100, 0.04, 2, 0.04, vol_of_vol, -0.8, 0.05)
    variance = torch.cat((torch.zeros(100), torch.logspace(-6, 0, 901)))
    state, noise = torch.stack((100 + random(1001), variance), 1), 1.5 * random(1001, 2, seed=1)
    expected = process.step(state.double(), 0, 0.04, noise.double())
    assert_close(process.step(state, 0, 0.04, noise), expected.float(), atol=2e-6, rtol=2e-5)


def test_no_kernel_is_given_a_shape_that_it_would_overrun():
    for shape in (3, 9, 500), (4, 9, 5):
        with pytest.raises(RuntimeError, match=r"take inputs \[3, any, 5\]"):
            networks(5, 2, Network())(random(*shape))
    process, state = Heston(100, 0.04, 2, 0.04, 0.3, -0.8), random(50, 3).exp()
    noise = random(1, 2)
    expected = process.step(state[:, :2], 0, 0.04, noise.expand(50, 2))
    assert_close(process.step(state, 0, 0.04, noise), expected)


def test_the_bonds_of_forward_rates():
    rates = torch.rand(50, 12, generator=torch.Generator().manual_seed(0)) / 5
    ends = np.array([3, 3, 7, 11]), torch.tensor([0.1, 0, 0.2, 0]), torch.tensor([1, 0.9, 1.1, 1])
    given = rates, 0.25, (3, 0.15), ends
    torch.testing.assert_close(libor_scheme.bonds(*given), libor_scheme.plain_bonds(*given))
