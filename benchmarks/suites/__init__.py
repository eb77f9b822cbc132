"""Each module has TABLES: the functions that measure one table of the manual each."""
