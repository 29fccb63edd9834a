"""The command line. Nothing here imports NumPy before a command runs, so that help is quick."""

from rankmin.cli.app import main

__all__ = ["main"]
