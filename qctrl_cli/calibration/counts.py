"""Read a round's counts as people save them, and check that they belong to its experiments."""

import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qctrl_cli.calibration.experiments import Counts, Round
from qctrl_cli.errors import InputError
from qctrl_cli.results.files import csv_text
from qctrl_cli.spec.formats.columns import Column, listed, words_of
from qctrl_cli.spec.formats.files import faults_of, read_text
from qctrl_cli.spec.formats.table_files import read_table

# An outcome may be written as 01, |01⟩, '01, n01 or counts_01. A spreadsheet also drops its leading zero.
_OUTCOME = re.compile(r"""(?:n|c|counts?|outcome|state)?[\s_|'"=(]*([0-9]{1,2})[\s>⟩'")]*""", re.IGNORECASE)
_MOST_LISTED = 5
# A readout must give the prepared state more often than this, or it says nothing about the gate.
_LEAST_CORRECT = 0.5


def read_counts(path: Path, round_: Round) -> Counts:
    """Raise InputError unless the file has one row of whole counts for each of the round's experiments."""
    text = read_text(path)
    with faults_of(path):
        columns = read_table(text, _names_id).columns
        rows, outcomes = _rows(columns, round_), _outcomes(columns, len(round_.qubits))
        table = _whole_counts(list(outcomes.values()), round_.shots)[rows]
    # Levels above 2 count as 2. A readout that never gives 2 does not tell it apart.
    levels = np.minimum([list(map(int, outcome)) for outcome in outcomes], 2)
    occurs = table.any(axis=0)
    readings = tuple(np.maximum(levels[occurs].max(axis=0) + 1, 2).tolist())
    places = np.ravel_multi_index(tuple(levels[occurs].T), readings)
    counts = Counts(table[:, occurs] @ np.eye(np.prod(readings), dtype=int)[places], readings)
    if fault := _mislabelled(round_, counts):
        raise InputError(f"{path}: {fault}")
    return counts


def counts_text(counts: Any) -> str:
    """Write {id: {outcome: count}} as the text of a counts file."""
    if not (isinstance(counts, Mapping) and all(isinstance(row, Mapping) for row in counts.values())):
        raise InputError(
            f"measure: returned an object of type {type(counts).__name__}. Return the counts by id and outcome, as in "
            '{"1001": {"00": 960, "01": 40}}, or write counts.csv and return None.'
        )
    seen = {outcome for row in counts.values() for outcome in row}
    bits = map("".join, itertools.product("01", repeat=max((len(str(outcome)) for outcome in seen), default=1)))
    outcomes = sorted(seen.union(bits), key=str)
    rows = ([key, *(row.get(outcome, 0) for outcome in outcomes)] for key, row in counts.items())
    return csv_text([["id", *outcomes], *rows])


def readout_works(round_: Round, counts: Counts) -> bool:
    """Tell whether the circuits that play no pulse mostly give the state that they prepare."""
    prepared, shares = _without_pulse(round_, counts)
    return _mostly_gives(shares, prepared)


def _names_id(name: str) -> bool:
    return words_of(name) in (["id"], ["ids"], ["experiment"], ["experiment", "id"])


def _rows(columns: Sequence[Column], round_: Round) -> list[int]:
    """Return the row of each experiment."""
    column = next((column for column in columns if _names_id(column.name)), None)
    if column is None:
        raise ValueError(
            "has no column named id; start it with a header of id and the outcomes, such as id,00,01,10,11"
        )
    ids, rows = [f"{number:.12g}" for number in column.numbers()], dict[str, int]()
    for row, key in enumerate(ids):
        if key in rows:
            raise ValueError(
                f"line {column.lines[row]}: the id {key} is repeated from line {column.lines[rows[key]]}; "
                "keep one row for each experiment, and add up the counts if it was run twice"
            )
        rows[key] = row
    wanted = round_.ids
    span = f"round {round_.number} has the ids {wanted[0]} to {wanted[-1]}"
    if unknown := [key for key in ids if key not in wanted]:
        rounds = {key[:-3] for key in unknown}
        if len(unknown) == len(ids) and len(rounds) == 1 and (other := rounds.pop()).isdecimal():
            raise ValueError(f"holds the counts of round {other}, but {span}; put this round's counts here")
        raise ValueError(f"no experiment has the id {_some(unknown)}; {span}, as experiments.json lists them")
    if missing := [key for key in wanted if key not in rows]:
        raise ValueError(
            f"the counts are missing for the id {_some(missing)}; add a row for each, or wait if the laboratory is "
            "still writing the file"
        )
    return [rows[key] for key in wanted]


def _some(ids: Sequence[str]) -> str:
    shown = ", ".join(ids[:_MOST_LISTED])
    return shown if len(ids) <= _MOST_LISTED else f"{shown} and {len(ids) - _MOST_LISTED} more"


def _outcomes(columns: Sequence[Column], qubits: int) -> dict[str, Column]:
    outcomes: dict[str, Column] = {}
    for column in columns:
        if match := _OUTCOME.fullmatch(column.name):
            outcome = match[1].zfill(qubits)
            if len(outcome) > qubits:
                raise ValueError(f"the outcome {column.label} has two digits, but the gate has one qubit; use 0 and 1")
            if outcome in outcomes:
                raise ValueError(f"has two columns for the outcome {outcome}; keep one, or correct its name")
            outcomes[outcome] = column
    needed = list(map("".join, itertools.product("01", repeat=qubits)))
    if missing := [outcome for outcome in needed if outcome not in outcomes]:
        raise ValueError(
            f"has no column for the outcome {', '.join(missing)}; it has {listed(columns)}, and needs id and "
            f"{', '.join(needed)}, with a digit for the level of each qubit"
        )
    return outcomes


def _whole_counts(columns: Sequence[Column], shots: int) -> np.ndarray:
    table = np.column_stack([column.numbers(may_be_empty=True) for column in columns])
    # A table that is made from dictionaries has no cell for an outcome that never occurred. The total shows if so.
    table[np.isnan(table) & (np.nansum(table, axis=1, keepdims=True) == shots)] = 0
    if (faults := np.argwhere(~((table >= 0) & (table == table.round())))).size:
        row, column = faults[0, 0], columns[faults[0, 1]]
        raise ValueError(
            f"line {column.lines[row]}, {column.label}: expected a whole number of shots, but got "
            f"{column.cells[row] or 'an empty cell'}; give the raw counts, and neither shares nor counts that are "
            "corrected for the readout"
        )
    if (empty := np.flatnonzero(table.sum(axis=1) == 0)).size:
        raise ValueError(f"line {columns[0].lines[empty[0]]}: all counts are 0; run this experiment, and fill them in")
    return table.astype(int)


def _without_pulse(round_: Round, counts: Counts) -> tuple[np.ndarray, np.ndarray]:
    """Return the bits that the circuits without a pulse prepare, and the shares of their outcomes."""
    places = [place for place, circuit in enumerate(round_.circuits) if circuit.pulse is None]
    prepared = np.array([[label != "i" for label in round_.circuits[place].prepare] for place in places], int)
    return prepared, (counts.as_bits / counts.shots[:, None])[places]


def _mostly_gives(shares: np.ndarray, bits: np.ndarray) -> bool:
    outcomes = np.ravel_multi_index(tuple(bits.T), (2,) * bits.shape[1])
    # One qubit is right half of the time by chance alone, so it has to do better than that.
    least = max(_LEAST_CORRECT, 1.3 / shares.shape[1])
    return bool((shares[np.arange(len(shares)), outcomes] > least).all())


def _mislabelled(round_: Round, counts: Counts) -> str | None:
    """Say how the outcomes are mislabelled, if another labelling makes sense of the circuits without a pulse."""
    (prepared, shares), qubits = _without_pulse(round_, counts), round_.qubits
    for order, flips in itertools.product((1, -1), itertools.product((0, 1), repeat=len(qubits))):
        if _mostly_gives(shares, (prepared ^ flips)[:, ::order]):
            faults = [f"the labels 0 and 1 of {name} are swapped" for name in itertools.compress(qubits, flips)]
            if order == -1:
                faults.append(f"the qubits are swapped, since the first digit of an outcome must be {qubits[0]}'s")
            if faults:
                return f"the experiments without a pulse show that {', and that '.join(faults)}; correct the header"
            break
    return None
