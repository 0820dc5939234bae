"""Lets `python -m irsexp` stand for `irsexp`."""

from irsexp.cli import main

if __name__ == "__main__":
    main()
