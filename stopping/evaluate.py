"""`python -m stopping.evaluate`."""

import sys

from stopping.commands.main import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
