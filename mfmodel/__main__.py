"""``python -m mfmodel``."""

import sys

from mfmodel._tools.cli import main

if __name__ == "__main__":
    sys.exit(main())
