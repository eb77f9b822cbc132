"""Made-up markets of different assets. As a script, it writes the files of `best_of_5000.yaml`."""

from typing import Any

import numpy as np
import yaml

from benchmarks.paper_rows import CONFIGS

HEADER = """\
# A call on the best of 5,000 different assets, correlated through four common factors.
# The market is made up, by `python -m benchmarks.markets`.
"""


def different(assets: int, factors: int, seed: int, highest_yield: float = 0.2) -> dict[str, Any]:
    """The arguments of a BlackScholes with one market factor and some weaker ones."""
    random = np.random.default_rng(seed)
    styles = random.uniform(-0.35, 0.35, (assets, factors - 1))
    loadings = np.column_stack((random.uniform(0.3, 0.7, assets), styles)).round(2)
    return {
        "spot": 100,
        "rate": 0.05,
        "volatility": random.uniform(0.15, 0.5, assets).round(2).tolist(),
        "dividend_yield": random.uniform(0, highest_yield, assets).round(3).tolist(),
        "correlation": {"loadings": loadings},
    }


def main() -> None:
    market, file = different(5000, 4, seed=1), "best_of_5000_loadings.csv"
    np.savetxt(CONFIGS / file, market["correlation"]["loadings"], "%.2f", ",")
    market["correlation"] = {"loadings": file}
    problem = {
        "payoff": {"class_path": "Call", "init_args": {"strike": 100, "basket": "max"}},
        "exercise": {"maturity": 3, "dates": 9},
        "process": {"class_path": "BlackScholes", "init_args": dict(reversed(market.items()))},
    }
    config = {"seed_everything": 1, "problem": problem}
    text = yaml.dump(config, sort_keys=False, default_flow_style=None, width=96)
    (CONFIGS / "best_of_5000.yaml").write_text(HEADER + text)


if __name__ == "__main__":
    main()
