"""The fit command with a stopwatch on each stage. It takes fit's arguments, and prints seconds."""

import contextlib
import io
import json
import sys
import time
from collections import Counter
from typing import Any

from stopping.commands import main

SPENT: Counter[str] = Counter()
_RUNNING = ["Other"]


def watch(stage: str, owner: Any, name: str) -> None:
    """Charge a function's time to a stage. All that the bound calls is the bound's."""
    function = getattr(owner, name)

    def watched(*args: Any, **kwargs: Any) -> Any:
        _RUNNING.append("Bound" if "Bound" in _RUNNING else stage)
        started = time.perf_counter()
        try:
            return function(*args, **kwargs)
        finally:
            taken = time.perf_counter() - started
            SPENT[_RUNNING.pop()] += taken
            SPENT[_RUNNING[-1]] -= taken

    setattr(owner, name, watched)


def measure() -> None:
    watch("Imports", main, "_load")
    main._load("fit")

    import torch

    from stopping.jobs import evaluate, fit
    from stopping.pricing import price, valuation
    from stopping.training import data, module

    watch("Training: paths", data.PathData, "batch")
    watch("Training: networks", module, "joint_loss")
    watch("Training: networks", torch.Tensor, "backward")
    watch("Lightning, optimiser, validation", fit, "train")
    watch("Pricing: paths", evaluate, "value")
    watch("Pricing: networks", price, "exercises")
    watch("Pricing: networks", price, "outcomes")
    watch("Self-check", valuation, "rough_gap")
    watch("Bound", valuation, "duality_gap")
    watch("Bound", valuation, "narrowed")
    watch("Other", main, "main")
    with contextlib.redirect_stdout(io.StringIO()):
        if code := main.main(["fit", *sys.argv[1:]]):
            sys.exit(code)


if __name__ == "__main__":
    started = time.perf_counter()
    measure()
    SPENT["Other"] += time.perf_counter() - started
    print(json.dumps(SPENT))
