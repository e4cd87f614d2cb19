"""Explains a key that a table does not have."""

from collections.abc import Collection, Sequence

from qctrl_cli.spec.schema.wording import closest, show

# Other programs and papers use these words for a key, and their spelling gives no hint of it.
_OTHER_WORDS = {
    "freq": "frequency",
    "omega": "frequency",
    "alpha": "anharmonicity",
    "xi": "self_kerr",
    "levels": "essential_levels",
    "j": "exchange",
    "g": "exchange",
    "t": "duration",
    "time": "duration",
    "gate_time": "duration",
    "maxiter": "max_iterations",
    "sigma": "width",
}


def probable_key(word: str, known: Collection[str]) -> str | None:
    """Find the known key of which `word` is a synonym or a misspelling."""
    synonym = _OTHER_WORDS.get(word.lower())
    return synonym if synonym in known else closest(word, known)


def advice_for_key(word: str, known: Collection[str], meant: str | None, homes: Sequence[str] = ()) -> str:
    """Offer what was probably `meant` and the tables that do have this key, or else all the known keys."""
    fixes = [f"did you mean {meant}?"] if meant else []
    if homes:
        fixes.append(f"{show(word)} belongs under {' or '.join(homes)}")
    return " ".join(fixes) or f"use one of {', '.join(known)}"
