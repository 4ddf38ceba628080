"""`python -m segkit` is the `segkit` command."""

from ._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
