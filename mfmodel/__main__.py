"""``python -m mfmodel``."""

import sys

from mfmodel._cli import main

if __name__ == "__main__":
    sys.exit(main())
