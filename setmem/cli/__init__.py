"""The command line. Each command imports what it needs, so that ``--help`` starts at once."""

from setmem.cli.running import main

__all__ = ["main"]
