"""Figures of a policy, for notebooks, the report and TensorBoard."""
