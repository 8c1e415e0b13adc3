"""`python -m litverify`."""

import sys

from litverify._cli import main

if __name__ == "__main__":
    sys.exit(main())
