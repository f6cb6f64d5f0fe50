"""`python -m bnp`."""

import sys

from bnp.cli import main

sys.exit(main())
