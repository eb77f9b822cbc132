"""Prices, bounds and Greeks of a policy on unseen paths, and baselines. No Lightning."""
