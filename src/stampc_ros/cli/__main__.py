"""Lets `python -m stampc_ros.cli` stand in for `stampc`."""

import sys

from stampc_ros.cli import main

if __name__ == "__main__":
    sys.exit(main())
