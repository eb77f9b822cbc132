"""Run as a script by test_cluster: one SGD step on the devices given, saving each rank's batch.
Then a few steps on other kinds of problem, saving each rank's prices."""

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
one = s.BlackScholes(spot=36, volatility=0.2, rate=0.06)
for parts in (
    (one, s.Put(40), s.Exercise(1, style="american")),
    (one, s.Put(40), s.Exercise(1, 6, rights=3)),
    (s.HullWhite(0.05, 0.1, 0.01), s.Swaption("payer", 0.05, 100, 1, 4, 1)),
):
    trainer = {"devices": devices, "accelerator": "cpu", "max_steps": 4}
    adam = {"optimiser": {"name": "adam", "epsilon": 1e-3}}  # which rounding hardly moves
    result = s.solve(s.Problem(*parts), model=adam, trainer=trainer, evaluation={"paths": 1000})
    with (out / f"prices-of-{devices}.txt").open("a") as file:
        print(result.price, file=file)
