"""Keyed random numbers and compiled CPU loops. Nothing here knows about finance."""
