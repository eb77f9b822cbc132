"""Many problems in one go: which start from each other, and who solves them."""
