"""Fitting and evaluating from start to end: what the commands and the functions share."""
