"""Choosing the kind of device, and noticing those that go unused."""

import os

import torch
from lightning.pytorch import Trainer

from stopping.errors import warn


def working_accelerator() -> str:
    """A CUDA device that can compute, or else the CPU. Apple's MPS is never chosen."""
    if not torch.cuda.is_available():
        return "cpu"
    rank = int(os.environ.get("LOCAL_RANK", os.environ.get("SLURM_LOCALID", 0)))
    try:
        device = torch.device("cuda", rank % torch.cuda.device_count())
        torch.ones(2, device=device).exp().sum().item()
    except (RuntimeError, AssertionError, ZeroDivisionError) as error:
        cause = str(error).strip().partition("\n")[0]
        warn(f"torch cannot use the GPU, so this runs on the CPU: {cause}")
        return "cpu"
    return "cuda"


def warn_of_idle_gpus(trainer: Trainer) -> None:
    listed = os.environ.get("SLURM_STEP_GPUS") or os.environ.get("SLURM_JOB_GPUS")
    counted = os.environ.get("SLURM_GPUS_ON_NODE", "")
    given = len(listed.split(",")) if listed else 0
    if counted.isdigit():
        given = int(counted)
    used = 0 if trainer.strategy.root_device.type == "cpu" else trainer.num_devices
    if used < given:
        remedy = "set trainer.devices" if used else "check trainer.accelerator and torch's build"
        warn(f"SLURM gave this node {given} GPU(s), and this run uses {used}; {remedy}")
