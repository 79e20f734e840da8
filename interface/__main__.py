"""`python -m dcnep` is the `dcnep` command."""

from dcnep.cli import main

if __name__ == "__main__":
    main()
