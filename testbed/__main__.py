"""`python -m testbed` is `pnc`."""

from testbed.cli import main

if __name__ == "__main__":
    main()
