"""`python -m stopping.book`."""

import sys

from stopping.commands.main import main

if __name__ == "__main__":
    sys.exit(main(["book", *sys.argv[1:]]))
