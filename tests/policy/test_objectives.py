import pytest
import torch
from helpers import assert_near, max_call, mean_and_error, untrained

from stopping import Exercise, Forward, Heston, LocalVolatility, Problem, Put, RollingWindow
from stopping.kernels.streams import Stream
from stopping.policy import objectives
from stopping.policy.networks import StackedNetworks
from stopping.policy.settings import Inputs, Network, Objective
from stopping.policy.value import basis
from stopping.pricing.rollout import roll_out
from stopping.simulation.choice import choose_view
from stopping.simulation.fastest import simulator

PAPER = Objective(warm_start=0, value_network=False, skip_worthless=False)


def random(*shape, seed=0):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)


def papers_weights(chances):
    """U_n = max(u_n, n + 1 - N) (1 - U_0 - ... - U_(n-1)), one date at a time."""
    weights = []
    for u in [*chances, torch.ones_like(chances[0])]:
        weights.append(u * (1 - sum(weights)))
    return torch.stack(weights)


def batch(policy, count=300):
    return simulator(policy.view).paths(Stream(0, "test"), 0, count)


@pytest.mark.parametrize(("dates", "size"), [(1, 1), (9, 3), (1000, 50)])
def test_stopping_weights_sum_to_one(dates, size):
    weights = objectives.stopping_weights(size * random(dates, 200).float())
    torch.testing.assert_close(weights.sum(0), torch.ones(200))
    assert weights.min() >= 0


@pytest.mark.parametrize("batch_norm", [False, True])
def test_loss_and_gradient_match_the_papers_recursion(batch_norm):
    policy = untrained(max_call(3), objective=PAPER, network=Network(batch_norm=batch_norm))
    policy.double().train()
    paths, weights = batch(policy).map(torch.Tensor.double), list(policy.parameters())
    loss = objectives.joint_loss(policy, paths, warm=False).loss
    inputs = policy.standardise(paths.features[:-1])
    chances = [
        policy.networks(inputs[n : n + 1], slice(n - 1, n))[0, :, 0].sigmoid() for n in range(1, 9)
    ]
    naive = -(papers_weights(chances) * paths.rewards[1:]).sum(0).mean() / policy.unit
    assert loss.item() == pytest.approx(naive.item(), rel=1e-6)
    for ours, theirs in zip(*(torch.autograd.grad(x, weights) for x in (loss, naive)), strict=True):
        torch.testing.assert_close(ours, theirs, rtol=1e-4, atol=1e-7)


def test_the_hard_rule_is_the_papers():
    policy = untrained(max_call(3), objective=PAPER)
    paths = batch(policy, 3000)
    weights = papers_weights(policy(paths.features[:-1]).double().sigmoid())
    papers = (weights.cumsum(0) >= 1 - weights - 1e-12).int().argmax(0)
    assert len(papers.unique()) > 4
    assert torch.equal(roll_out(policy, paths, hedged=False).date, papers)


def test_later_rewards_match_backward_induction():
    logits, rewards = random(7, 50), random(8, 50, seed=1)
    earned = [rewards[-1]]
    for date in range(6, 0, -1):
        earned.insert(0, torch.where(logits[date] >= 0, rewards[date], earned[0]))
    assert torch.equal(objectives.later_rewards(logits, rewards), torch.stack(earned))


def test_the_warm_start_prefers_the_better_choice_and_does_not_saturate():
    advantage = torch.tensor([[3.0, -1.0, -1.0]])
    for start in (-30.0, 0.0):
        logit = torch.tensor(start, requires_grad=True)
        objectives.warm_start_loss(logit.expand(1, 3), advantage).backward()
        assert logit.grad < -0.1


PROBLEMS = [
    max_call(40),
    Problem(Heston(100, 0.04, 2, 0.04, 0.5, -0.5), Put(100), Exercise(1, 9)),
    Problem(RollingWindow(20, 0.02), Forward(0), Exercise(9, 9)),
]


def test_a_date_that_no_path_reaches_has_no_outputs():
    policy = untrained(max_call(3), network=Network(batch_norm=True))
    nobody = torch.empty(1, 0, policy.view.width)
    assert policy.networks(nobody, slice(0, 1)).shape == (1, 0, 1)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_no_decision_sees_the_future(problem):
    """Other noise after date 4 changes the later decisions, and none before."""
    policy = untrained(problem, network=Network(batch_norm=True))

    view = policy.view

    def logits(future):
        def noise(step):
            stream = Stream(future if step > problem.steps[4] else 0, "test")
            return problem.process.noise(stream, step, 0, 200, torch.device("cpu"))

        walk = [problem.start(noise(0))]
        for date in range(8):
            walk.append(problem.advance(walk[-1], date, noise)[0])
        return policy(
            torch.stack([view.features(view.observe(*dated)) for dated in enumerate(walk)])
        )

    assert torch.equal(logits(1)[:5], logits(2)[:5])
    assert not torch.equal(logits(1)[5], logits(2)[5])


def test_without_a_region_only_a_random_start_has_a_network_at_time_zero():
    counts = [len(untrained(each, region=False).networks.layers[0].weight) for each in PROBLEMS]
    assert counts == [8, 8, 9]


@pytest.mark.parametrize("depth", [0, 1, 5])
def test_stacked_networks_match_separate_ones(depth):
    stack = StackedNetworks(3, 4, 2, Network(depth), torch.Generator().manual_seed(0)).double()
    for layer in stack.layers:
        layer.bias.data = random(*layer.bias.shape)
    x = random(3, 10, 4)
    for date in range(3):
        out = x[date]
        for i, layer in enumerate(stack.layers):
            out = (out.maximum(out / 10) if i else out) @ layer.weight[date].T + layer.bias[date].T
        torch.testing.assert_close(stack(x)[date], out)


@pytest.mark.parametrize("problem", [max_call(40), max_call(5, correlation=0.5), *PROBLEMS[1:]])
def test_every_hedge_is_a_fair_bet_given_the_past(problem):
    paths = batch(untrained(problem), 50_000)
    stake = paths.features[5, :, 0] / paths.features[5, :, 0].mean()
    for term in basis(paths.shocks, 1)[5].T[1:]:
        assert_near(mean_and_error(stake**2 * term), 0)


@pytest.mark.parametrize("kind", ["auto", "state"])
def test_hidden_state_reaches_no_network(kind):
    process = LocalVolatility(assets=2, spot=100, max_step=0.5, interpolate=True)
    view = choose_view(Problem(process, Put(100, "mean"), Exercise(1, 4)), Inputs(kind))
    rising, falling = (view.problem.start_at(torch.tensor([[90.0, 95, s, s]])) for s in (1, -1))
    assert torch.equal(*(view.features(view.observe(1, state)) for state in (rising, falling)))


def test_survivors_are_the_paths_that_have_not_stopped_before():
    weights = objectives.survivors(torch.tensor([[-1.0], [1], [-1], [1]]))
    assert weights[:, 0].round().tolist() == [1, 1, 0, 0]
