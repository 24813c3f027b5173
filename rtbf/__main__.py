"""`python -m rtbf` is the `rtbf` command."""

from rtbf.cli.main import main

if __name__ == "__main__":
    main()
