"""The pages of the manual, for those who have no clone."""

import re
from pathlib import Path

from qctrl_cli.cli.starting.shipped import ROOT, write_new

_README = ROOT / "README.md"
# These are all that the pages show or link to. pyproject.toml puts the same files into the wheel.
_PARTS = ("docs/**/*.png", "configs/**/*.toml", "examples/*.toml", "examples/*.py", "examples/*.ipynb")
_LINK_TO_A_SPEC = re.compile(r"^\[[^]]+\]\(\.\./([^)]+\.toml)\)$", re.MULTILINE)


def page_files() -> dict[str, Path]:
    """Return the pages by name, in the order of the table that ends the README."""
    readme = _README.read_text("utf-8")
    paths = sorted((ROOT / "docs").glob("*.md"), key=lambda path: readme.rfind(f"(docs/{path.name})"))
    return {path.stem.lower(): path for path in (_README, *paths)}


def title_of(page: Path) -> str:
    return page.read_text("utf-8").partition("\n")[0].removeprefix("# ")


def text_of(page: Path) -> str:
    return with_specs(page.read_text("utf-8"))


def with_specs(markdown: str) -> str:
    """Show the spec itself below each line that is only a link to one. So no page needs a copy that could go stale."""
    return _LINK_TO_A_SPEC.sub(lambda link: f"{link[0]}\n\n```toml\n{(ROOT / link[1]).read_text('utf-8')}```", markdown)


def write_manual(folder: Path) -> None:
    """Write the pages with their pictures and examples, laid out as in a clone so that the links work."""
    contents = {page: text_of(page).encode() for page in page_files().values()}
    contents |= {path: path.read_bytes() for pattern in _PARTS for path in sorted(ROOT.glob(pattern))}
    write_new({folder / path.relative_to(ROOT): content for path, content in contents.items()})
