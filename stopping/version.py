"""The version, apart from the package's root so that any layer can read it."""

__version__ = "0.1.0"
