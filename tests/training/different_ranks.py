"""Run as a script by test_cluster: two ranks whose eigenvectors differ, solving several times."""

import os
from types import SimpleNamespace

import torch
from lightning.pytorch import Callback
from torch import distributed

import stopping as s
from stopping.system import team

eigh = torch.linalg.eigh
if os.environ.get("LOCAL_RANK") == "1":
    torch.linalg.eigh = lambda matrices: SimpleNamespace(
        eigenvectors=eigh(matrices.double()).eigenvectors.float()
    )


class Compare(Callback):
    def on_train_end(self, trainer, module):
        first, second = module.all_gather(torch.cat([w.flatten() for w in module.parameters()]))
        if trainer.is_global_zero:
            print("equal", torch.equal(first, second), "groups", distributed.get_pg_count())


problem = s.Problem(s.BlackScholes(spot=36, volatility=0.2), s.Put(40), s.Exercise(1, 3))
trainer = {"devices": 2, "accelerator": "cpu", "max_steps": 12}
for solves in 2, 1:
    for _ in range(solves):
        s.solve(problem, trainer=trainer | {"callbacks": [Compare()]}, evaluation={"paths": 100})
    team.wait_for_messages()
    assert not team._messages
    distributed.destroy_process_group()
