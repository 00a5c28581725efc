"""The `pycaw` command. It parses, calls and prints; it holds no method."""

from pycaw.cli._main import main

__all__ = ["main"]
