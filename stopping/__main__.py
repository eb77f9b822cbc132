"""`python -m stopping`."""

import sys

from stopping.commands.main import main

sys.exit(main())
