"""`python -m stopping.examples`."""

import sys

from stopping.commands.main import main

if __name__ == "__main__":
    sys.exit(main(["examples", *sys.argv[1:]]))
