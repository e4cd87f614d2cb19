"""How an object shows itself in Python: a few lines at a prompt, a table in Jupyter, and a short list on Tab."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from qctrl_cli.display.text import table

Row = Sequence[str]

_MOST_ROWS_OF_TEXT, _MOST_ROWS_OF_HTML = 8, 45
_LONGEST_TEXT = 110


class Card(NamedTuple):
    title: str
    rows: Sequence[Row] = ()
    header: Row = ()
    """These are the names of the columns. Without them, each row begins with its own label."""
    notes: Sequence[str] = ()

    def as_text(self) -> str:
        rows = [self.header, *self._rows(_MOST_ROWS_OF_TEXT)] if self.header else self._rows(_MOST_ROWS_OF_TEXT)
        lines = [_one_line(self.title), *table([[*map(_one_line, row)] for row in rows], "  ").splitlines()]
        if self.notes:
            label = "note" if len(self.notes) == 1 else f"note 1 of {len(self.notes)}"
            lines.append(f"  {label}: {_one_line(self.notes[0])}")
        return "\n".join(lines)

    def as_html(self) -> str:
        from html import escape

        def cells(tag: str, texts: Row) -> str:
            return "".join(f'<{tag} style="text-align: left">{escape(text)}</{tag}>' for text in texts)

        labels = 0 if self.header else 1
        head = f"<thead><tr>{cells('th', self.header)}</tr></thead>" if self.header else ""
        body = "".join(
            f"<tr>{cells('th', row[:labels])}{cells('td', row[labels:])}</tr>" for row in self._rows(_MOST_ROWS_OF_HTML)
        )
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        return as_literal_html(
            f'<b>{escape(self.title)}</b><table style="margin-left: 0">{head}<tbody>{body}</tbody></table>'
            + (f"<ul>{notes}</ul>" if notes else "")
        )

    def _rows(self, most: int) -> Sequence[Row]:
        """Leave out the middle of a long table."""
        if len(self.rows) <= most:
            return self.rows
        kept = (most - 1) // 2
        return [*self.rows[:kept], ["..."] * len(self.rows[0]), *self.rows[-kept:]]


class Shown:
    """An object that users meet. A dataclass needs `repr=False`, or it would write a `repr` of its own."""

    def _card(self) -> Card:
        """Say what a person should see of the object. This must be quick, so it simulates nothing."""
        raise NotImplementedError

    def _offered(self) -> Iterable[str]:
        """Name the attributes that Tab offers. All others still work."""
        return (name for name in object.__dir__(self) if not name.startswith("_"))

    def __repr__(self) -> str:
        return self._card().as_text()

    def __str__(self) -> str:
        return repr(self)

    def _repr_html_(self) -> str:
        return self._card().as_html()

    def __dir__(self) -> list[str]:
        return [*self._offered(), *(name for name in object.__dir__(self) if name.startswith("__"))]


def as_literal_html(content: str) -> str:
    """Keep Jupyter's MathJax from taking the dollar signs in a user's text for a formula."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'


def _one_line(text: str) -> str:
    text = "".join(char if char.isprintable() else " " for char in text)
    return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 3]}..."
