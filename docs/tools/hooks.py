"""What MkDocs needs beyond the plain Markdown: the README as its first page, the specs' text, and formulas."""

import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

from qctrl_cli.cli.starting.pages import with_specs

README = Path(__file__).parents[2] / "README.md"


def on_files(files: Files, config: Any) -> Files:
    files.append(File.generated(config, "index.md", content=README.read_text("utf-8").replace("](docs/", "](")))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Show the specs, drop links to files outside the site, and turn formulas into MathML, which needs no script."""
    markdown = re.sub(r"\[([^]]+)\]\(\.\./[^)]+\)", r"\1", with_specs(markdown))
    formula = re.compile(r"^\$\$\n(.*?)\n\$\$$", re.M | re.S)
    return formula.sub(lambda found: f"<div>{convert(found[1], display='block')}</div>", markdown)


def on_page_content(html: str, **_: Any) -> str:
    """Outside code and tags, ω_r gets a subscript and e^{x} a superscript."""

    def typeset(found: re.Match[str]) -> str:
        if found["subscript"]:
            return f"<sub>{found['subscript']}</sub>"
        return f"<sup>{re.sub(scripts, typeset, found['superscript'])}</sup>" if found["superscript"] else found[0]

    scripts = r"(?<![A-Za-z]{2})(?<=\S)_(?P<subscript>[A-Za-z]{1,3})\b|\^\{(?P<superscript>[^{}]+)\}"
    return re.sub(rf"(?s)<code.*?</code>|<[^>]*>|{scripts}", typeset, html)
