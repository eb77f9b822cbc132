"""How objects and tables show themselves to a user."""
