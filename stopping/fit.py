"""`python -m stopping.fit`."""

import sys

from stopping.commands.main import main

if __name__ == "__main__":
    sys.exit(main(["fit", *sys.argv[1:]]))
