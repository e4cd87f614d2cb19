"""Where the examples and the manual are kept, and how a user gets copies of them."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

from qctrl_cli.errors import InputError

Item = TypeVar("Item")

_PACKAGE = Path(__file__).parents[2]
# This folder has README.md, docs/, configs/ and examples/. A wheel carries them within the package, and an editable
# installation finds them in its clone.
ROOT = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent


def named(name: str, items: Mapping[str, Item], refusal: str) -> Item:
    """Look a name up. If it is unknown, the error begins with `refusal` and lists the choices."""
    if name in items:
        return items[name]
    from qctrl_cli.spec.schema.wording import closest, show

    hint = f" Did you mean {near}?" if (near := closest(name, items)) else ""
    raise InputError(f"{refusal} {show(name)}.{hint} The choices are {', '.join(items)}.")


def write_new(contents: Mapping[Path, bytes]) -> list[Path]:
    """Write all of these files or none, in folders that are made as needed. Return the files that were new.

    Nothing is replaced. A file that has the same content already is accepted, since several examples share one.
    """
    from qctrl_cli.results.files import write_whole

    with contextlib.ExitStack() as undo:
        try:
            new = [path for path, content in contents.items() if not _holds(path, content)]
            for path in new:
                for folder in reversed(path.parents):
                    if not folder.is_dir():
                        folder.mkdir()
                        undo.callback(folder.rmdir)
                write_whole(path, contents[path], only_if_new=True)
                undo.callback(path.resolve().unlink)
        except FileExistsError as error:
            raise InputError(
                f"{error.filename or error}: exists already with other content, so nothing was written. "
                "Choose another folder."
            ) from None
        except OSError as error:
            raise InputError(f"{error.filename}: cannot be written: {error.strerror}. Choose another folder.") from None
        undo.pop_all()
    return new


def _holds(path: Path, content: bytes) -> bool:
    """Whether the file is there with this content. If something else has its name, this raises FileExistsError."""
    if not path.exists():
        return False
    if path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content:
        return True
    raise FileExistsError(path)
