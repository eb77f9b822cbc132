"""Run as a script by test_cluster: one SGD step on the devices given, saving each rank's batch."""

import sys
from pathlib import Path

import torch
from lightning.pytorch import Callback

import stopping as s

out, devices = Path(sys.argv[1]), int(sys.argv[2])


class Record(Callback):
    def on_train_batch_start(self, trainer, module, batch, _):
        self.shocks = batch.paths.shocks

    def on_before_optimizer_step(self, trainer, module, _):
        gradient = torch.cat([weight.grad.flatten() for weight in module.parameters()])
        torch.save((self.shocks, gradient), out / f"{trainer.global_rank}-of-{devices}.pt")


market = s.BlackScholes(assets=3, spot=100, volatility=0.2, dividend_yield=0.1)
s.solve(
    s.Problem(market, s.Call(100, "max"), s.Exercise(3, 4)),
    data={"batch_size": 101},
    trainer={"devices": devices, "accelerator": "cpu", "max_steps": 1, "callbacks": [Record()]},
    evaluation={"paths": 100},
)
