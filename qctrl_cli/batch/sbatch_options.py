"""The user's own options for sbatch, as the words of #SBATCH lines.

sbatch splits such a line at spaces outside quotes, and takes the words as it would on its command line.
"""

import re

from qctrl_cli.errors import InputError

# A quote counts only at the start of a value, so that an apostrophe within a comment stays what it is.
_WORD = re.compile(r"""(?:--[\w-]+=)?(?:"[^"]*"|'[^']*')(?!\S)|\S+""")
_START_OF_AN_OPTION = re.compile(r"--?[A-Za-z]")
_NAME_AND_VALUE = re.compile(r"(--[\w-]+|-\w)(?:\s*=\s*|\s+)(.*)")
_QUOTED = re.compile(r""""[^"]*"|'[^']*'""")


def directives_in(text: str) -> list[list[str]]:
    """Split what was given to --sbatch into options, each with its words. A value lasts until the next option.

    >>> directives_in("--qos short -C 'a|b' --comment=two words --hold")
    [['--qos=short'], ['-C', 'a|b'], ['--comment=two words'], ['--hold']]
    """
    text = text.strip()
    starts = [word.start() for word in _WORD.finditer(text) if _START_OF_AN_OPTION.match(word[0])]
    if starts[:1] != [0]:
        raise InputError(f"--sbatch: expected one option of sbatch, such as --qos=short, but got {text!r}.")
    return [_words_of(text[start:end].rstrip()) for start, end in zip(starts, [*starts[1:], len(text)], strict=True)]


def _words_of(option: str) -> list[str]:
    match = _NAME_AND_VALUE.fullmatch(option)
    if match is None:
        return [option]
    name, value = match.groups()
    if _QUOTED.fullmatch(value):
        value = value[1:-1]
    # Where a long option's value is optional, as that of --nice is, sbatch takes it only after an equals sign.
    return [f"{name}={value}"] if name.startswith("--") else [name, value]
