"""`python -m dispatch_app` is the `dispatch` command."""

from dispatch_app.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
