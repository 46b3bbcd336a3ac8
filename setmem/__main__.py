"""The command line as ``python -m setmem``."""

from setmem.cli import main

if __name__ == "__main__":
    main()
