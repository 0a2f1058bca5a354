"""Make the package's description from the README. Every other setting is in setup.cfg.

A package index shows the description with none of the project's files beside it, so a relative link
or picture would be broken there. Each becomes the file's path in the source, which MANIFEST.in puts
in the source archive.
"""

import re
from pathlib import Path

from setuptools import setup

_CODE_OR_RELATIVE_LINK = re.compile(
    r"```.*?```|`[^`]*`|(?P<picture>!)?\[(?P<text>[^\[\]]*)\]\((?!\w+:)(?P<path>[^)#]*)[^)]*\)",
    re.DOTALL,
)
_WHERE = "Paths such as `docs/index.md` name files in a clone or in the source archive (sdist)."


def description(readme: str) -> str:
    """`readme` with a plain path in place of each relative link or picture."""
    return f"{_CODE_OR_RELATIVE_LINK.sub(_plain, readme)}\n{_WHERE}\n"


def _plain(match: re.Match[str]) -> str:
    text, path = match["text"], match["path"]
    if path is None:  # Code stays as it is.
        return match[0]
    if match["picture"]:
        return f"Figure, in `{path}`: {text}."
    if text == path:
        return f"`{path}`"
    return f"{text} (`{path}`)" if path else text


if __name__ == "__main__":
    readme = Path(__file__).with_name("README.md").read_text(encoding="utf-8")
    setup(long_description=description(readme))
