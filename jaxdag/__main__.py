"""`python -m jaxdag` is the `jaxdag` command."""

import sys

from jaxdag.cli import main

if __name__ == "__main__":
    sys.exit(main())
