"""Reading files as people save them, and writing them so that none is ever half there."""
