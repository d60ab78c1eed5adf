"""`python -m sensorplace` is the `sensorplace` command."""

import sys

from sensorplace.cli import main

sys.exit(main())
