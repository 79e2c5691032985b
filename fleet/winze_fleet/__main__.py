"""`python -m winze_fleet` is the `winze` command."""

from winze_fleet.cli.main import main

if __name__ == "__main__":
    main()
