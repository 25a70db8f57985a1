"""Every evaluation of a run, as a sequence and as a table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from ray_alga.options import SearchOptions
from ray_alga.problem.definition import Problem
from ray_alga.problem.outcome import Evaluation, Outcome
from ray_alga.problem.space import Array

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Record:
    """One evaluation. `c` and `ceq` hold the constraints that needed the simulation."""

    trial: int
    x: Any
    fun: float
    c: Array
    ceq: Array
    maxcv: float
    feasible: bool
    outputs: dict[str, Any]
    status: str
    error: str | None
    started: float
    duration: float
    node: str


def largest_violation(outcome: Outcome) -> float:
    return max([0.0, *outcome.c, *map(abs, outcome.ceq)]) if outcome.ok else np.nan


def is_feasible(outcome: Outcome, options: SearchOptions) -> bool:
    return (
        outcome.ok
        and max(outcome.c, default=0.0) <= options.constraint_tolerance
        and max(map(abs, outcome.ceq), default=0.0) <= options.equality_tolerance
    )


class History(Sequence[Record]):
    """The evaluations in the order in which the search learned of them."""

    def __init__(
        self, problem: Problem, options: SearchOptions, evaluations: Sequence[Evaluation]
    ) -> None:
        self._problem, self._options, self._evaluations = problem, options, evaluations

    def __len__(self) -> int:
        return len(self._evaluations)

    @overload
    def __getitem__(self, index: int) -> Record: ...
    @overload
    def __getitem__(self, index: slice) -> "History": ...
    def __getitem__(self, index: int | slice) -> "Record | History":
        if isinstance(index, slice):
            return History(self._problem, self._options, self._evaluations[index])
        evaluation = self._evaluations[index]
        outcome = evaluation.outcome
        return Record(
            trial=evaluation.trial,
            x=self._problem.space.decode(evaluation.values),
            fun=outcome.f,
            c=np.array(outcome.c),
            ceq=np.array(outcome.ceq),
            maxcv=largest_violation(outcome),
            feasible=is_feasible(outcome, self._options),
            outputs=dict(outcome.outputs or {}),
            status=outcome.status,
            error=outcome.error,
            started=evaluation.started,
            duration=evaluation.duration,
            node=evaluation.node,
        )

    def __repr__(self) -> str:
        return f"History({len(self):,} evaluations)"

    def to_pandas(self) -> "pd.DataFrame":
        """A frame with one row for each evaluation."""
        try:
            import pandas as pd
        except ImportError:
            raise ImportError("to_pandas needs pandas. Run: pip install pandas") from None
        return pd.DataFrame(columns_of(self._problem, self._options, self._evaluations))


def columns_of(
    problem: Problem, options: SearchOptions, evaluations: Sequence[Evaluation]
) -> dict[str, list[Any]]:
    """The table by column, with None for what is missing.

    Variables keep their names. Outputs come next, and a name that is taken gains an underscore.
    """
    space, outcomes = problem.space, [evaluation.outcome for evaluation in evaluations]
    points = [evaluation.values for evaluation in evaluations]
    if space.named:
        points = [tuple(space.decode(values).values()) for values in points]
    variables = {name: [point[i] for point in points] for i, name in enumerate(space.names)}
    outputs = _sparse_columns([(outcome.outputs or {}) for outcome in outcomes])
    outputs = {_unused(name, variables): column for name, column in outputs.items()}
    first = {
        "trial": [evaluation.trial for evaluation in evaluations],
        "status": [outcome.status for outcome in outcomes],
    }
    last = {
        "f": [outcome.f if outcome.ok else None for outcome in outcomes],
        **_sparse_columns([{"c": outcome.c, "ceq": outcome.ceq} for outcome in outcomes]),
        "maxcv": [largest_violation(outcome) if outcome.ok else None for outcome in outcomes],
        "feasible": [is_feasible(outcome, options) for outcome in outcomes],
        "started": [evaluation.started for evaluation in evaluations],
        "duration": [evaluation.duration for evaluation in evaluations],
        "node": [evaluation.node for evaluation in evaluations],
        "error": [outcome.error for outcome in outcomes],
    }
    users = variables | outputs
    before, after = ({_unused(k, users): v for k, v in part.items()} for part in (first, last))
    return before | users | after


def _unused(name: str, taken: dict[str, Any]) -> str:
    while name in taken:
        name += "_"
    return name


def _sparse_columns(rows: list[dict[str, Any]]) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {}
    for at, row in enumerate(rows):
        for name, value in _cells(row):
            if name not in columns:
                columns[name] = [None] * len(rows)
            columns[name][at] = value
    return columns


def _cells(row: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in row.items():
        if isinstance(value, list | tuple):
            yield from ((f"{name}[{i}]", element) for i, element in enumerate(value))
        else:
            yield name, value
