"""The `pycaw` command. It parses, calls and prints; it holds no method."""

from pycaw.cli.main import main

__all__ = ["main"]
