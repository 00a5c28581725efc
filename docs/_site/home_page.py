"""Puts the README at the top of index.md, and leads links to the README there."""

import re
from pathlib import Path

README = Path(__file__).parents[2] / "README.md"


def place_readme(app, page, source):
    source[0] = source[0].replace("../README.md", "index.md")
    if page == "index":
        app.env.note_dependency(README)
        readme = re.sub(r"\]\((?!https?:|#)", "](../", README.read_text("utf-8"))
        source[0] = f"{readme.replace('](../docs/', '](')}\n{source[0]}"


def setup(app):
    app.connect("source-read", place_readme)
