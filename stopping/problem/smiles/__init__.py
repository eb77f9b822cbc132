"""Volatility smiles: from quotes to a local volatility, and from that to the steps of a price."""
