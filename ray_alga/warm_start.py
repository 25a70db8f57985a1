"""Earlier results, from CSV or a run folder, as evaluations of today's problem."""

import logging
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, cast, get_args

from ray_alga.errors import InputError
from ray_alga.formats.numbers import decimal_sign, parse_cell, parse_number
from ray_alga.formats.table import Row, Table, find_table
from ray_alga.formats.text import MEGABYTE, read_limited, readings
from ray_alga.problem.definition import Problem
from ray_alga.problem.outcome import Evaluation, Outcome, OutcomeStatus, failure
from ray_alga.problem.reader import Reader
from ray_alga.problem.variables import Choice, Variable
from ray_alga.store import read_run

MAX_CSV_BYTES = 256 * MEGABYTE

_log = logging.getLogger("ray_alga")

_FAILURES = set(get_args(OutcomeStatus)) - {"ok"}
_NO_RESULT = re.compile(r"#.*|n/?a|null|none|[-–—]", re.I)  # such as #N/A and #DIV/0!


class _Earlier(NamedTuple):
    """`result` is an Outcome that holds as it is, or else what the function would have returned."""

    place: str
    x: list[Any]
    result: Any


def read_warm_start(paths: Iterable[Path], problem: Problem, reader: Reader) -> list[Evaluation]:
    """Each distinct point once, numbered -1, -2 and so on. No simulation is run."""
    outcomes: dict[tuple[float, ...], Outcome] = {}
    for path in map(Path, paths):
        try:
            rows = _from_run(path, problem) if path.is_dir() else _from_csv(path, problem, reader)
            for values, outcome in _usable(path, rows, problem, reader):
                if values not in outcomes or not outcomes[values].ok:
                    outcomes[values] = outcome
        except InputError as error:
            raise InputError(f"warm_start {path}: {str(error).removeprefix(f'{path} ')}") from None
    if len({outcome.sizes for outcome in outcomes.values() if outcome.ok}) > 1:
        raise InputError(
            "warm_start: the results differ in their number of constraints. Drop some."
        )
    return [Evaluation(-1 - n, *point) for n, point in enumerate(outcomes.items())]


def _usable(
    path: Path, rows: Iterable[_Earlier], problem: Problem, reader: Reader
) -> list[tuple[tuple[float, ...], Outcome]]:
    points, strays = [], []
    for place, x, result in rows:
        try:
            values = problem.space.encode(x)
        except InputError as error:
            strays.append(f"{place}: {error}")
            continue
        outcome = result if isinstance(result, Outcome) else reader.read(values, result)
        if outcome.status == "invalid" and outcome is not result:
            raise InputError(f"{place}: {outcome.error}")
        points.append((values, outcome))
    if not any(outcome.ok for _, outcome in points):
        reason = strays[0] if strays else "Give results with a number for every output."
        raise InputError(f"it holds no successful result inside the bounds. {reason}")
    if strays:
        _log.warning(
            f"warm_start {path}: left out {len(strays):,} of {len(strays) + len(points):,} results "
            f"that today's variables do not allow. The first is at {strays[0]}"
        )
    return points


def _from_run(path: Path, problem: Problem) -> Iterator[_Earlier]:
    run = read_run(path)
    was, now = run.problem.space, problem.space
    if set(was.names) != set(now.names):
        raise InputError(f"its variables are {was.names}, not {now.names}. Use the same names.")
    # An outcome holds as it is if only the bounds have changed.
    before, after = run.problem.describe(), problem.describe()
    same = all(before[key] == after[key] for key in ("objective", "constraints"))
    for evaluation in run.evaluations:
        point, outcome = was.decode(evaluation.values), evaluation.outcome
        x = [point[name] for name in now.names] if was.named else list(point)
        result: Any = outcome
        if outcome.outputs is not None and not (same and outcome.ok):
            if outcome.ok or problem.output_names <= outcome.outputs.keys():
                result = outcome.outputs
        elif outcome.ok and not same:
            if run.problem.objective != problem.objective:
                raise InputError("it has another objective, and no named outputs to compute this.")
            result = (outcome.f, outcome.c[: outcome.sizes[0]], outcome.ceq[: outcome.sizes[1]])
        yield _Earlier(f"trial {evaluation.trial}", x, result)


def _from_csv(path: Path, problem: Problem, reader: Reader) -> Iterator[_Earlier]:
    data = read_limited(path, MAX_CSV_BYTES, "Keep the rows that matter.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a workbook, not CSV. Save the sheet as CSV.")
    table = _table(data, problem)
    space = problem.space
    inputs = [table.required(name) for name in space.names]
    named = bool(problem.objective or problem.output_names)
    outputs = {
        name: table.vector(name) or [table.required(name)]
        for name in (sorted(problem.output_names) if named else ["f"])
    }
    if not named:
        outputs |= {name: table.vector(name) for name in ("c", "ceq") if name not in space.names}
    results = [place for places in outputs.values() for place in places]
    numeric = [at for at, v in zip(inputs, space.variables, strict=True) if not _is_text(v)]
    cells = ((line, row[at]) for line, row in table.rows for at in numeric + results)
    sheet = _Sheet(table, decimal_sign(cells, table.delimiter))
    status = None if "status" in [*space.names, *outputs] else table.column("status")
    exported = status is not None and table.column("trial") is not None
    listed: list[int] | None = None
    for line, row in _without_units(table.rows, numeric + results):
        state = "" if status is None else row[status].lower()
        if not any(row[at] for at in results or inputs) and state not in _FAILURES:
            continue  # a note, or a run that was planned but not made
        pairs = zip(inputs, space.variables, strict=True)
        x = [sheet.variable(line, row, at, variable) for at, variable in pairs]
        if state in _FAILURES | {"failed"}:
            kind = cast(OutcomeStatus, state if state in _FAILURES else "error")
            yield _Earlier(f"line {line}", x, failure(kind, f"It failed in {path.name}."))
            continue
        read = {name: [sheet.output(line, row, at) for at in ats] for name, ats in outputs.items()}
        if exported and not named:
            listed = listed or _listed_counts(x, problem, reader)
            for name, count in zip(("c", "ceq"), listed or (), strict=False):
                read[name] = read.get(name, [])[: -count or None]
        yield _Earlier(
            f"line {line}", x, read if named else tuple(map(read.get, ("f", "c", "ceq")))
        )


def _without_units(rows: list[Row], numeric: list[int]) -> list[Row]:
    """A first row with no number in any column of numbers holds their units."""
    cells = [rows[0][1][at] for at in numeric] if rows else []
    has_number = any(parse_cell(cell, sign) is not None for cell in cells for sign in ".,")
    return rows if has_number else rows[1:]


def _listed_counts(x: list[Any], problem: Problem, reader: Reader) -> list[int] | None:
    """An export's c and ceq end with the listed constraints, which the reader adds by itself."""
    with suppress(InputError):
        if (outcome := reader.read(problem.space.encode(x), 0.0)).ok:
            return list(map(len, problem.rows(outcome.sizes)))
    return None


def _table(data: bytes, problem: Problem) -> Table:
    """In the code page that spells the most names and choices as the problem does."""
    names = [*problem.space.names, *problem.output_names]
    choices = [c for v in problem.space.variables if isinstance(v, Choice) for c in v.choices]
    telling = [word for word in [*names, *choices] if isinstance(word, str) and not word.isascii()]
    _, text = max(readings(data), key=lambda reading: sum(word in reading[1] for word in telling))
    return find_table(text, [*names, "f"])


def _is_text(variable: Variable) -> bool:
    return isinstance(variable, Choice) and all(isinstance(c, str) for c in variable.choices)


class _Sheet(NamedTuple):
    table: Table
    decimal: str

    def number(self, line: int, row: list[str], at: int) -> float:
        if (number := parse_cell(row[at], self.decimal)) is None:
            raise InputError(
                f"line {line}, column {self.table.header[at]}: {row[at][:60]!r} is not a number. "
                "Write a plain number without a unit, or remove the row."
            )
        return number

    def output(self, line: int, row: list[str], at: int) -> float:
        missing = not row[at] or _NO_RESULT.fullmatch(row[at])
        return math.nan if missing else self.number(line, row, at)

    def variable(self, line: int, row: list[str], at: int, variable: Variable) -> Any:
        if not isinstance(variable, Choice):
            return self.number(line, row, at)
        cell, number = row[at], parse_cell(row[at], self.decimal)
        # Spreadsheets respell: true becomes TRUE, and the name "007" becomes 7.
        for matches in (
            [c for c in variable.choices if str(c) == cell],
            [
                c
                for c in variable.choices
                if str(c).strip().casefold() == (cell or "none").casefold()
            ],
            [c for c in variable.choices if number is not None and parse_number(str(c)) == number],
        ):
            if len(matches) == 1:
                return matches[0]
        return cell
