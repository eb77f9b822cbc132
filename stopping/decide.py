"""`python -m stopping.decide`."""

import sys

from stopping.commands.main import main

if __name__ == "__main__":
    sys.exit(main(["decide", *sys.argv[1:]]))
