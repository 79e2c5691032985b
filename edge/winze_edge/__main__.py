"""`python -m winze_edge` is `winze-node`."""

from winze_edge.cli import main

if __name__ == "__main__":
    main()
