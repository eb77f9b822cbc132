import errno
import os
import signal

import pytest
import torch
from helpers import ROOT, assert_near, max_call, put, quick, untrained
from lightning.pytorch import Callback
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import stopping as s
from benchmarks import common
from stopping.effort.training import default_batch
from stopping.errors import RunError, StoppingWarning
from stopping.policy.objectives import joint_loss
from stopping.policy.settings import Optimiser
from stopping.pricing import price as pricing
from stopping.simulation.fastest import simulator
from stopping.system.team import Team
from stopping.training.data import PathData
from stopping.training.module import learning_rate

BACKWARD = {"objective": {"backward": True, "value_network": False, "warm_start": 0}}


class At(Callback):
    """Does something at the start of a step."""

    def __init__(self, step, action):
        self.step, self.action = step, action

    def on_train_batch_start(self, trainer, module, *_):
        if trainer.global_step == self.step:
            self.action(module)


def run(out, *callbacks, steps=130, **settings):
    return quick(
        max_call(2, 3), steps, 1000, out=out, trainer={"callbacks": [*callbacks]}, **settings
    )


def weights(out):
    return s.load(out).state_dict()


def interrupt(_):
    os.kill(os.getpid(), signal.SIGINT)


@pytest.mark.parametrize("model", [{}, {"network": {"batch_norm": True}}, BACKWARD])
def test_a_resumed_run_is_bit_identical(tmp_path, model):
    whole = run(tmp_path / "whole", steps=30, model=model)
    for step in (11, 29):
        with pytest.raises(KeyboardInterrupt):
            run(tmp_path / "cut", At(step, interrupt), steps=30, model=model)
    assert run(tmp_path / "cut", steps=30, model=model).price == whole.price
    torch.testing.assert_close(
        weights(tmp_path / "cut"), weights(tmp_path / "whole"), rtol=0, atol=0
    )


def test_a_damaged_checkpoint_falls_back_to_the_one_before(tmp_path):
    whole = run(tmp_path / "whole")
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path / "cut", At(110, interrupt))
    newest = tmp_path / "cut/checkpoints/step-000000111.ckpt"
    content = bytearray(newest.read_bytes())
    content[len(content) // 2 : len(content) // 2 + 200] = bytes(200)
    newest.write_bytes(content)
    with pytest.warns(StoppingWarning, match="going back to step-000000100"):
        assert run(tmp_path / "cut").price == whole.price


def test_nan_and_a_full_disk_leave_the_last_good_checkpoint(tmp_path, monkeypatch):
    def poison(module):
        module.policy.networks.layers[-1].bias.data.fill_(torch.nan)

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with pytest.raises(RunError, match="NaN"):
        run(tmp_path, At(105, poison))
    with monkeypatch.context() as patch, pytest.raises(RunError, match="No space left"):
        run(tmp_path, At(105, lambda _: patch.setattr(os, "fsync", full)))
    assert [path.name for path in (tmp_path / "checkpoints").iterdir()] == ["step-000000100.ckpt"]
    assert run(tmp_path).price == run(None).price


def test_an_interrupted_evaluation_continues(tmp_path, monkeypatch):
    whole, blocks, outcomes = quick(put(), 0, 50_000), [], pricing.outcomes

    def counting(*args):
        blocks.append(None)
        if len(blocks) == 3:
            interrupt(None)
        return outcomes(*args)

    monkeypatch.setattr(pricing, "outcomes", counting)
    with pytest.raises(KeyboardInterrupt):
        quick(put(), 0, 50_000, out=tmp_path)
    assert quick(put(), 0, 50_000, out=tmp_path).price == whole.price
    assert len(blocks) == 7


def test_the_ranks_shares_average_to_the_whole_batchs_gradient(monkeypatch):
    policy = untrained(max_call(3))
    monkeypatch.setattr(Team, "highest", lambda _, value: value)  # there are no other ranks to ask

    def gradient(rank, size):
        paths, weight = PathData(policy, 101, True, Team(rank, size)).batch(4)
        loss = joint_loss(policy, paths, True).loss * weight
        return torch.cat([g.flatten() for g in torch.autograd.grad(loss, [*policy.parameters()])])

    shares = torch.stack([gradient(rank, 3) for rank in range(3)])
    torch.testing.assert_close(shares.mean(0), gradient(0, 1))


@pytest.mark.parametrize("problem", [max_call(20), put(dates=50)])
def test_the_trained_weights_do_not_depend_on_the_threads(problem):
    usual, weights = torch.get_num_threads(), []
    try:
        for count in (1, 2):
            torch.set_num_threads(count)
            weights.append(list(quick(problem, 10, 100).policy.parameters()))
    finally:
        torch.set_num_threads(usual)
    assert all(map(torch.equal, *weights))


def test_no_path_serves_two_steps():
    data = PathData(untrained(max_call(3)), 512, True, Team())
    steps = range(2 * data.steps_per_block + 1)
    shocks = torch.cat([data.batch(step).paths.shocks[0] for step in steps])
    assert data.steps_per_block > 1 and len(shocks.unique(dim=0)) == 512 * len(steps)
    assert torch.equal(shocks[::2], -shocks[1::2])


def steps_taken(out):
    return int(max((out / "checkpoints").iterdir()).stem.removeprefix("step-"))


def test_a_tolerance_ends_training_early_and_survives_a_resume(tmp_path):
    def fit(name, *callbacks):
        model, trainer = {"optimiser": {"tolerance": 2e-3}}, {"callbacks": [*callbacks]}
        return quick(put(), 300, out=tmp_path / name, model=model, trainer=trainer)

    whole, end = fit("whole"), steps_taken(tmp_path / "whole")
    assert 90 <= end <= 180
    assert_near((whole.price, whole.std_error), s.lattice(put()), 2e-3)
    rates = EventAccumulator(str(tmp_path / "whole")).Reload().Scalars("train/learning_rate")
    assert rates[-1].step == end and rates[-1].value < 0.03 / 100
    for step in (40, end - 10, end - 1):
        with pytest.raises(KeyboardInterrupt):
            fit("cut", At(step, interrupt))
    assert fit("cut").price == whole.price and steps_taken(tmp_path / "cut") == end


def test_a_tolerance_that_is_not_met_changes_nothing(tmp_path):
    strict = run(tmp_path, steps=40, model={"optimiser": {"tolerance": 1e-7}})
    assert steps_taken(tmp_path) == 40 and strict.price == run(None, steps=40).price


@pytest.mark.parametrize(("tolerance", "others"), [(0, {}), (5, {}), (1e-3, BACKWARD)])
def test_a_useless_tolerance_is_refused(tolerance, others):
    with pytest.raises(s.InputError, match=r"model\.optimiser\.tolerance"):
        run(None, model={"optimiser": {"tolerance": tolerance}, **others})


def test_mixed_precision_trains_in_bfloat16_and_prices_in_float32():
    kinds = set()

    def watch(module):
        module.policy.networks.register_forward_hook(lambda _, __, out: kinds.add(out.dtype))

    result = quick(put(), trainer={"precision": "bf16-mixed", "callbacks": [At(0, watch)]})
    assert kinds == {torch.bfloat16}
    assert_near((result.price, result.std_error), s.lattice(put()), 1e-3)
    assert result.price == s.price(result.policy, paths=2**15).price


def test_compile_hands_over_the_whole_loss_and_names_a_failure(monkeypatch, command, config):
    """The backends stand in for torch's own, which takes half a minute and a C++ compiler."""
    graphs, compile_ = [], torch.compile

    flags = "--json", "--model.optimiser.name=adam"  # which rounding does not send another way

    def fit(backend):
        torch.compiler.reset()
        monkeypatch.setattr(torch, "compile", lambda loss: compile_(loss, backend=backend))
        return command("fit", "--config", config, "--compile=true", *flags)

    def broken(*_):
        raise OSError("no compiler")

    compiled = fit(lambda graph, _: graphs.append(graph) or graph).json["price"]
    assert len(graphs) == 2  # the warm start's, and the randomised objective's
    assert compiled == pytest.approx(command("fit", "--config", config, *flags).json["price"], 1e-3)
    failed = fit(broken)
    assert failed.code == 2 and "compile: torch.compile failed: no compiler" in failed.err


def test_tensorboard_gets_the_curves_and_the_final_price(put_run):
    out, result = put_run
    events = EventAccumulator(str(out)).Reload()
    curves = {
        "train/objective",
        "train/learning_rate",
        "train/paths_per_second",
        "validation/price",
    }
    assert curves <= set(events.Tags()["scalars"])
    assert events.Scalars("price")[0].value == pytest.approx(result.price)
    assert events.PluginTagToContent("hparams")


def test_the_papers_schedule():
    settings = Optimiser(learning_rate=0.05, milestones=[0.2, 0.6])
    rates = [learning_rate(settings, step, 500) for step in (99, 100, 299, 300)]
    assert rates == pytest.approx([0.05, 0.005, 0.005, 0.0005])


@pytest.mark.parametrize("early", [False, True])
def test_adams_epsilon_goes_where_it_is_asked(early):
    """One step moves a weight by rate * g / (|g| + e), where e depends on the convention."""
    model = {"optimiser": {"epsilon": 0.1, "early_epsilon": early, "milestones": []}}
    before, after = untrained(put(), 1), quick(put(), 1, 4, model=model).policy
    joint_loss(before, PathData(before, 512, True, Team()).batch(0).paths, True).loss.backward()
    old, new = (policy.networks.layers[0].weight for policy in (before, after))
    expected = 0.03 * old.grad / (old.grad.abs() + (0.1 / 0.001**0.5 if early else 0.1))
    torch.testing.assert_close(old - new, expected, atol=1e-6, rtol=1e-3)


@pytest.mark.parametrize("threshold", [False, True])
def test_the_papers_recipe_learns_the_exercise_premium(threshold):
    """The Bermudan put is worth 7.8942, and the European 7.8605."""
    flags = {"data.batch_size": 1024, "evaluation.paths": 2**19}
    if threshold:
        flags |= {
            "model.inputs.kind": "payoff",
            "model.network": {"hidden_layers": 0, "width": None, "activation": None},
        }
    result = common.fit(ROOT / "configs/paper/brownian_bermudan_put.yaml", flags)
    assert_near((result.price, result.std_error), 7.8942)
    assert result.price - result.european.value > 0.02


def test_the_papers_special_case_is_plain_gradient_ascent():
    """Its price says little: from a cold start it stalls at one of several poor rules."""
    config, flags = ROOT / "configs/paper/special_case.yaml", {"evaluation.paths": 4}
    policy, trained = (common.fit(config, flags | {"trainer.max_steps": n}).policy for n in (0, 3))
    weights = list(policy.train().parameters())
    for step in range(3):
        paths = PathData(policy, 256, False, Team()).batch(step).paths
        slopes = torch.autograd.grad(-joint_loss(policy, paths, False).loss, weights)
        for weight, slope in zip(weights, slopes, strict=True):
            weight.data += 10 * slope
    torch.testing.assert_close(list(trained.parameters()), weights)


def test_backward_training_leaves_finished_networks_alone():
    seen = []
    keep = At(100, lambda module: seen.append(module.policy.networks.layers[0].weight[-1].clone()))
    result = quick(put(), 400, 2**18, model=BACKWARD, trainer={"callbacks": [keep]})
    assert torch.equal(seen[0], result.policy.networks.layers[0].weight[-1])
    assert_near((result.price, result.std_error), s.lattice(put()), 2e-3)


def test_a_step_takes_more_paths_if_few_are_paid():
    def batch(strike):
        policy = untrained(put(strike=strike))
        return default_batch(simulator(policy.view), policy.model, Team())

    assert batch(40) == 512 < batch(22)
