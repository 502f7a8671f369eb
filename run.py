"""`python run.py ARGS` is `falsbench run ARGS`."""

import sys

from falsbench.cli import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]]))
