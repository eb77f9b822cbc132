"""The one reader of a number, of a time, and of labelled values."""
