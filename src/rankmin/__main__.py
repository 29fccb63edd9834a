"""`python -m rankmin`."""

from rankmin.cli import main

if __name__ == "__main__":
    main()
