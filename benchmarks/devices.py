"""Check the headline prices, the bound and resuming, on one device and on all."""

import argparse
import json
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import torch

from benchmarks import common
from benchmarks.paper_rows import CONFIGS

# The 95% intervals for the true prices, from docs/speed.md.
INTERVALS = {
    "maxcall5": (26.149, 26.162),
    "maxcall100": (83.750, 83.788),
    "maxcall5000": (165.723, 165.804),
}
SHORTFALL = 0.001  # by which a trained policy may miss the best


def command(config: str, out: Path, devices: int, options: argparse.Namespace) -> list[str]:
    module = "benchmarks.stand_in" if options.accelerator == "stand_in" else "stopping"
    words = ["fit", "--config", CONFIGS / f"{config}.yaml", "--out", out, "--json"]
    words += [f"--trainer.accelerator={options.accelerator}", f"--trainer.devices={devices}"]
    words += ["--evaluation.paths=100000", "--data.batch_size=512"] * options.small
    return [sys.executable, "-m", module, *map(str, words)]


def finish(words: list[str]) -> dict:
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"{' '.join(words)} failed:\n{done.stderr}")
    return json.loads(done.stdout)


def interrupt(words: list[str], out: Path) -> bool:
    """Whether SIGTERM, after the first checkpoint, stopped the run half-trained."""
    quiet = subprocess.DEVNULL
    with subprocess.Popen([*words, "--checkpoint_every=20"], stdout=quiet, stderr=quiet) as job:
        while job.poll() is None and not list(out.glob("checkpoints/step-*")):
            time.sleep(0.02)
        job.send_signal(signal.SIGTERM)
    return job.returncode == 143 and not (out / "policy.pt").exists()


def row(check: str, config: str, result: dict, passed: bool = True) -> list[str]:
    (low, high), margin = INTERVALS[config], 4 * result["std_error"]
    passed = passed and low * (1 - SHORTFALL) - margin < result["price"] < high + margin
    found = f"{result['price']:.4f} ± {result['std_error']:.4f}"
    if "bounds" in result:
        found += f", gap {result['gap']['value'] / result['price']:.3%}"
        passed = passed and result["bounds"][1] + margin > low
        passed = passed and result["gap"]["value"] < 2 * SHORTFALL * result["price"]
    seconds, verdict = f"{result['seconds']:.0f}", "ok" if passed else "FAILED"
    return [check, result["device"], found, f"{low} to {high}", seconds, verdict]


def checks(options: argparse.Namespace, root: Path) -> Iterator[list[str]]:
    for devices in sorted({1, options.devices}):
        for config in list(INTERVALS)[: 1 if options.small else None]:
            words = command(config, root / f"{config}-{devices}", devices, options)
            yield row(f"`{config}` and its bound", config, finish([*words, "--upper-bound"]))
        out = root / f"resumed-{devices}"
        stopped = interrupt(command("maxcall5", out, devices, options), out)
        result = finish(command("maxcall5", out, 1, options))
        yield row(f"Stopped on {devices}, resumed on 1", "maxcall5", result, stopped)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accelerator", default="cuda", choices=("cuda", "cpu", "stand_in"))
    parser.add_argument("--devices", type=int, default=max(torch.cuda.device_count(), 1))
    parser.add_argument("--small", action="store_true", help="five assets only, on fewer paths")
    options = parser.parse_args()
    if options.accelerator == "cuda" and not torch.cuda.is_available():
        parser.error(f"torch {torch.__version__} sees no GPU")
    print(f"torch {torch.__version__}, {common.hardware()}")
    with tempfile.TemporaryDirectory() as root:
        rows = list(checks(options, Path(root)))
    common.show(["Check", "Device", "Result", "True price", "Seconds", "Verdict"], rows)
    sys.exit(any(row[-1] != "ok" for row in rows))


if __name__ == "__main__":
    main()
