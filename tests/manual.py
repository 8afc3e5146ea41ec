"""The code blocks and commands of the README and the manual."""

import re
import shlex

from tools.sync import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text("utf-8"))


def commands(text):
    return [shlex.split(line, comments=True) for line in text.splitlines()]


def make_targets():
    return sorted(
        {name for page in PAGES for name in re.findall(r"(?m)(?:^|`)make (\w+)", page.read_text("utf-8"))}
    )
