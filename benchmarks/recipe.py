"""The paper's recipe on one config's problem, in a bare eager loop and a process of its own.

It prints the seconds of a whole run, extrapolated from a few steps and a few blocks of pricing.
"""

import json
import sys

import torch

from benchmarks import common, paper_rows
from benchmarks.timing import seconds
from stopping import Policy
from stopping.jobs.settings import Settings
from stopping.kernels.streams import Stream
from stopping.policy.objectives import joint_loss
from stopping.pricing.rollout import roll_out
from stopping.simulation.plain import Simulator

# The paper's row for each config. It has none for Heston, which takes the smallest max-call's.
ROWS = {
    "maxcall5": (9, "d=5 spot=100"),
    "maxcall100": (10, "d=100 spot=100"),
    "maxcall500": (10, "d=500 spot=100"),
    "maxcall5000": (12, "d=5000 spot=100 steps=2000"),
    "max_call_correlated": (13, "d=10 maturity=4 strike=40"),
    "put": (4, "d=1"),
    "heston": (9, "d=2 spot=100"),
    "rolling_ratio": (16, "horizon=100 increments=listing"),
}


def paper_settings(name: str) -> Settings:
    row = next(row for row in paper_rows.rows() if (row.table, row.case) == ROWS[name])
    return common.load(paper_rows.config_file(row, "paper"), paper_rows.recipe_flags(row))[1]


def whole_run(name: str) -> float:
    problem, _ = common.load(paper_rows.CONFIGS / f"{name}.yaml", {})
    settings = paper_settings(name)
    policy, batch = Policy(problem, settings.model, 1), settings.batch_size
    source, optimiser = Simulator(policy.view), torch.optim.Adam(policy.parameters(), fused=True)

    def step() -> None:
        optimiser.zero_grad()
        paths = source.paths(Stream(1, "training"), 0, batch)
        joint_loss(policy.train(), paths, warm=False).loss.backward()
        optimiser.step()

    def block() -> None:
        roll_out(policy.eval(), source.paths(Stream(1, "evaluation"), 0, batch), hedged=False)

    training, pricing = seconds(step, block, rounds=1 if problem.process.assets > 500 else 5)
    return training * settings.trainer["max_steps"] + pricing * settings.evaluation.paths / batch


if __name__ == "__main__":
    common.keep_freed_memory()
    print(json.dumps({"seconds": whole_run(sys.argv[1])}))
