"""`python -m falsbench` is the `falsbench` command."""

import sys

from falsbench.cli import main

if __name__ == "__main__":
    sys.exit(main())
