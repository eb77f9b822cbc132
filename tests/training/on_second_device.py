"""Run as a script by test_surroundings: every shipped config, shrunk, on the stand-in device."""

import pickle
import warnings

import numpy as np
import pytest
import torch

import stopping as s
import stopping.problem.problem
from benchmarks import stand_in
from benchmarks.paper_rows import CONFIGS
from stopping.commands.config import read_config
from stopping.effort import pricing as effort
from stopping.runs.schema import build_problem

DEVICE = stand_in.install()
THERE = {"accelerator": stand_in.NAME, "enable_progress_bar": False}
SMALLER = {"assets": 3, "dates": 2, "monitoring": 4, "window": 4, "width": 8, "maturity": 2}
SMALLER |= {"rights": 2, "min_rights": 1, "end": 3}
stopping.problem.problem.STEPS = 4
effort.FEWEST_OUTER = effort.MOST_OUTER = 16
effort.INNER, effort.GREEKS_WORK, effort.FEWEST_BUMPED, effort.GPU_CELLS = 8, 1, 64, 2**15
warnings.simplefilter("ignore")


def shrunk(given, key=""):
    if isinstance(given, dict):
        return {name: shrunk(value, name) for name, value in given.items()}
    if key == "loadings":
        return np.loadtxt(given, delimiter=",")[:3]
    if key == "observations":
        return given[:3]
    if key == "times" and len(given) > 9:
        return given[:2]
    if isinstance(given, list) and len(given) > 12:
        return given[1:4]
    return min(given, SMALLER[key]) if key in SMALLER and not isinstance(given, str) else given


def run(path, done):
    config = shrunk(read_config([path], {}))
    if (terms := repr([config["problem"], config.get("model")])) in done:
        print("ran", path.relative_to(CONFIGS), "as", done[terms])
        return
    done[terms] = path.name
    if (process := config["problem"]["process"])["class_path"] in ("Heston", "LocalVolatility"):
        process["init_args"]["max_step"] = 1  # each operation on this device is slow
    problem = build_problem(config["problem"], imports=True)
    result = s.solve(
        problem,
        upper_bound=True,
        greeks=not problem.process.random_start,
        model=config.get("model"),
        data={"batch_size": 16},
        trainer=THERE | {"max_steps": 2, "val_check_interval": 2},
        evaluation={"paths": 64},
    )
    assert result.device == stand_in.NAME
    assert np.isfinite([result.price, *(result.bounds or result.grid_bounds)]).all()
    print("ran", path.relative_to(CONFIGS), f"in {result.seconds:.1f} s")


def the_rules_are_enforced():
    there = torch.ones(2, device=DEVICE)
    with pytest.raises(RuntimeError, match="both"):
        there + torch.ones(2)
    with pytest.raises(TypeError):
        there.numpy()
    assert float((there * torch.tensor(2.0)).sum()) == 4


def a_put_is_right_and_nothing_stays_on_the_device():
    market = s.BlackScholes(spot=36, volatility=0.2, rate=0.06)
    problem = s.Problem(market, s.Put(40), s.Exercise(1, 3))
    effort.GPU_CELLS = 2**22
    result = s.solve(problem, trainer=THERE | {"max_steps": 100}, evaluation={"paths": 2**14})
    assert abs(result.price - s.lattice(problem)) < 4 * result.std_error + 0.005
    stand_in.counts.clear()
    policy = pickle.loads(pickle.dumps(result)).policy
    assert not stand_in.counts["pickled"]
    assert policy.to(DEVICE).decide(1 / 3, [30, 39]).tolist() == [True, False]
    with pytest.raises(s.InputError, match="would take"):
        s.price(policy, target_std_error=1e-12, trainer=THERE)
    assert all(tensor.is_cpu for tensor in policy.state_dict().values())


def scenarios_and_a_continuous_barrier_run():
    paths = 36 + np.random.default_rng(0).normal(size=(64, 3)).cumsum(1)
    problem = s.Problem(s.Scenarios(paths, times=[0, 0.5, 1]), s.Put(40))
    result = s.solve(problem, trainer=THERE | {"max_steps": 3})
    assert result.policy.decide(1, [30]).tolist() == [True]
    payoff = s.Barrier(s.Put(40), 30, "down_and_in", "continuous", rebate=1)
    problem = s.Problem(s.BlackScholes(spot=36, volatility=0.2), payoff, s.Exercise(1, 2))
    assert s.solve(problem, trainer=THERE | {"max_steps": 2}, evaluation={"paths": 64}).price > 0


the_rules_are_enforced()
done = {}
for path in sorted(CONFIGS.rglob("*.yaml")):
    run(path, done)
a_put_is_right_and_nothing_stays_on_the_device()
scenarios_and_a_continuous_barrier_run()
