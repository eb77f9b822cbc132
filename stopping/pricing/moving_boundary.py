"""A rule for a bumped spot under a smile.

The bump changes the local volatility, so the best boundary moves with it. A rule that stayed put
would lose in proportion to the bump's square, which is an error in gamma of about a tenth. So the
rule is shown only a share of what the bump does to each path, and a pilot run finds the best share.
"""

import numpy as np
import torch

from stopping.simulation.plain import Paths
from stopping.simulation.view import View

TRIED = (-0.5, 0.5, 1.5, 2.5)
_COUNTS = "breached", "knocked_in", "unpaid_coupons"


def counting_inputs(view: View) -> list[int]:
    """Those that are whole numbers, and so have no values in between."""
    return [place for place, name in enumerate(view.names()) if name in _COUNTS]


def partly_bumped(base: Paths, bumped: Paths, share: float, counts: list[int]) -> Paths:
    """Paths to decide on, from two sets with the same noise. They know nothing of the future."""
    features = base.features.lerp(bumped.features, share)
    if counts:
        differ = (base.features[..., counts] != bumped.features[..., counts]).any(-1, keepdim=True)
        features = torch.where(differ, bumped.features, features)
    return bumped._replace(features=features)


def best_share(rewards: np.ndarray) -> float:
    """The top of a parabola through the rewards of the shares that were TRIED."""
    bend, slope, _ = np.polyfit(TRIED, rewards, 2)
    return float(np.clip(-slope / (2 * bend), TRIED[0], TRIED[-1])) if bend < 0 else 1.0
