"""Shares with smiles, notes on them, and their values by converged finite differences."""

from typing import Any

import stopping as s

SHARES = [  # SSVI's volatility, rho and eta, and the dividend yield
    (0.20, -0.7, 1.1, 0.015),
    (0.25, -0.6, 0.9, 0.01),
    (0.30, -0.5, 0.8, 0.0),
]
QUARTERS = [j / 4 for j in range(1, 13)]
CASH = {"dividend_yield": 0, "cash_dividends": [{"time": t, "amount": 2} for t in (0.3, 0.8)]}
PUTS = [  # years, strike, changes to the first share; European, on 12 dates, American
    (1, 80, {}, (2.64038, 2.67469, 2.6808)),
    (1, 100, {}, (6.95552, 7.12238, 7.1420)),
    (3, 80, {}, (5.55813, 5.82359, 5.8541)),
    (3, 100, {}, (10.47108, 11.19011, 11.2548)),
    (3, 120, {}, (18.52048, 20.81903, 20.9733)),
    (1, 100, CASH, (7.65078, 7.78007, 7.8163)),
]
_NEVER = {"call": "none", "first_call": None}
NOTES = {  # changes to `note`; values by the number of shares, without and with smiles
    "never called": (_NEVER, {1: 109.4755, 2: 103.7870, 3: 97.753}, {1: 104.1543}),
    "issuer's call": ({}, {1: 101.7359, 2: 98.9900, 3: 94.689}, {1: 97.9591}),
    "issuer's call, memory": ({"memory": True}, {1: 102.0095, 3: 96.130}, {1: 98.6257}),
    "autocall": ({"call": "auto"}, {1: 102.4695, 2: 99.2859, 3: 95.140}, {1: 98.1423}),
    "autocall, memory": (
        {"call": "auto", "memory": True},
        {1: 102.9271, 2: 100.2050},
        {1: 98.7363},
    ),
    "spread of 80bp": ({"spread": "80bp"}, {1: 101.1155, 2: 97.9697}, {}),
    "paid 5 days later": ({"payments": "5 days"}, {1: 101.6801, 2: 98.9358}, {}),
    "daily knock-in": ({"monitoring": 756}, {1: 100.9649, 2: 96.734}, {}),
    "monthly coupons": ({"observations": 36, "coupon": 0.75}, {1: 101.7341, 2: 99.0192}, {}),
}


def market(assets: int, smile: bool = True, **changes: Any) -> s.Process:
    """The three shares in turn, with a correlation of 0.7."""
    shares = [SHARES[i % 3] for i in range(assets)]
    terms = {"spot": 100, "rate": 0.04, "correlation": 0.7 * (assets > 1)}
    terms |= {"dividend_yield": [share[3] for share in shares]} | changes
    if not smile:
        return s.BlackScholes(volatility=[share[0] for share in shares], **terms)
    keys = "volatility", "rho", "eta"
    surfaces = [{"ssvi": dict(zip(keys, share[:3], strict=True))} for share in shares]
    return s.LocalVolatility(**{"surface": surfaces} | terms)


def note(**changes: Any) -> s.StructuredNote:
    """Three years, quarterly, and callable by its issuer from the second quarter."""
    terms = {"end": 3, "observations": 12, "coupon": 2.25, "coupon_barrier": 0.7, "knock_in": 0.6}
    terms |= {"call": "issuer", "first_call": 0.5, "initial": 100}
    return s.StructuredNote(**terms | changes)
