"""`python -m stopping.report`."""

import sys

from stopping.commands.main import main

if __name__ == "__main__":
    sys.exit(main(["report", *sys.argv[1:]]))
