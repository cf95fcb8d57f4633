"""`python -m dro_newsvendor`."""

from dro_newsvendor.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
