"""`python -m stopping.terms`."""

import sys

from stopping.commands.main import main

if __name__ == "__main__":
    sys.exit(main(["terms", *sys.argv[1:]]))
