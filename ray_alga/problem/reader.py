"""Turns whatever the user's function returned into an Outcome."""

import math
import reprlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ray_alga.errors import InputError, suggestion
from ray_alga.problem import expression
from ray_alga.problem.constraints import (
    Comparison,
    Constraint,
    Function,
    FunctionRange,
    split_range,
    variable_scope,
)
from ray_alga.problem.expression import Node
from ray_alga.problem.outcome import Outcome, failure, failure_from
from ray_alga.problem.space import Space

_FORMS = "Return f, (f, c), (f, c, ceq) or a dict of named outputs."
_KEPT_ELEMENTS = 1000  # of an output that neither the objective nor a constraint names


class Reader:
    """Holds the user's constraint functions, so it lives where the simulations run."""

    def __init__(
        self,
        space: Space,
        goal: Node | None,
        constraints: Sequence[Constraint],
        functions: Sequence[Function],
    ) -> None:
        self._space, self._goal, self._functions = space, goal, list(functions)
        self._listed = [
            constraint
            for constraint in constraints
            if isinstance(constraint, FunctionRange)
            or (isinstance(constraint, Comparison) and not constraint.known)
        ]
        trees = [c.excess for c in self._listed if isinstance(c, Comparison)]
        names = {name for tree in [*trees, goal] if tree for name in expression.names_in(tree)}
        self._variables = set(variable_scope(space, space.low))
        self._needed = sorted(names - self._variables)

    def evaluate(
        self, fun: Callable[..., Any], values: Sequence[float], args: Sequence[Any] = ()
    ) -> Outcome:
        try:
            returned = fun(self._space.decode(values), *args)
        except (Exception, SystemExit) as error:
            return failure_from(error)
        return self.read(values, returned)

    def read(self, values: Sequence[float], returned: Any) -> Outcome:
        if isinstance(returned, BaseException):
            return failure_from(returned)
        if returned is None:
            return failure("nan", f"The function returned None. {_FORMS}")
        outputs = self._plain(returned) if isinstance(returned, Mapping) else None
        try:
            return self._outcome(values, returned, outputs)
        except InputError as error:
            return failure("invalid", str(error), outputs)
        except (Exception, SystemExit) as error:
            return failure_from(error)

    def _outcome(
        self, values: Sequence[float], returned: Any, outputs: dict[str, Any] | None
    ) -> Outcome:
        if outputs is None:
            f, c, ceq = _positional(returned)
            if not math.isfinite(f):
                return failure("nan", f"The objective is {f}.")
        else:
            f, c, ceq = math.nan, [], []
        sizes = [len(c), len(ceq)]
        if self._listed or self._goal or outputs is not None:
            scope = self._scope(values, None if outputs is None else returned)
            if self._goal or outputs is not None:
                f = self._objective(scope, returned)
            for more_c, more_ceq in self._listed_rows(values, scope):
                c, ceq = c + more_c, ceq + more_ceq
                sizes += [len(more_c), len(more_ceq)]
        if not math.isfinite(f + sum(c) + sum(ceq)):
            what = "A constraint" if math.isfinite(f) else "The objective"
            return failure("nan", f"{what} is not a finite number.", outputs)
        return Outcome(f, tuple(c), tuple(ceq), tuple(sizes), outputs)

    def _scope(self, values: Sequence[float], named: Mapping[str, Any] | None) -> dict[str, Any]:
        scope = variable_scope(self._space, values)
        for name in self._needed:
            if named is None:
                raise InputError(
                    f"{name!r} is no variable, so it must be an output, but the function returned "
                    f"no dict of named outputs. {suggestion(name, self._variables)}"
                )
            if name not in named:
                hint = suggestion(name, [*map(str, named), *self._variables])
                raise InputError(f"The function returned no output named {name!r}. {hint}")
            scope[name] = [math.nan] if named[name] is None else _numbers(named[name], repr(name))
        return scope

    def _objective(self, scope: dict[str, Any], returned: Any) -> float:
        if self._goal is not None:
            return _single(_evaluated(self._goal, "the objective", scope))
        if len(returned) == 1:
            return _single(*returned.values())
        raise InputError(
            f"The function returned the outputs {list(returned)}. "
            "Name the one to optimise, as objective='name'."
        )

    def _listed_rows(
        self, values: Sequence[float], scope: dict[str, Any]
    ) -> list[tuple[list[float], list[float]]]:
        rows, functions = [], iter(self._functions)
        for constraint in self._listed:
            if isinstance(constraint, Comparison):
                excess = _evaluated(constraint.excess, repr(constraint.label), scope)
                rows.append(([], excess) if constraint.equality else (excess, []))
                continue
            value = _numbers(next(functions)(self._space.decode(values)), constraint.label)
            if len(constraint.lower) not in (1, len(value)):
                raise InputError(
                    f"{constraint.label} gave {len(value)} values for {len(constraint.lower)} "
                    "limits. Give one limit for each value."
                )
            c, ceq = split_range(np.array(value), constraint.lower, constraint.upper)
            rows.append((c.tolist(), ceq.tolist()))
        return rows

    def _plain(self, returned: Mapping[Any, Any]) -> dict[str, Any]:
        """The outputs that JSON can hold, copied. A number that is not finite becomes None."""
        outputs: dict[str, Any] = {}
        for name, value in returned.items():
            if isinstance(value, str):
                outputs[str(name)] = value[:_KEPT_ELEMENTS].encode(errors="replace").decode()
                continue
            try:
                numbers = [v if math.isfinite(v) else None for v in _numbers(value, "")]
            except InputError:
                continue
            if len(numbers) <= _KEPT_ELEMENTS or name in self._needed:
                outputs[str(name)] = numbers[0] if len(numbers) == 1 else numbers
        return outputs


def _evaluated(tree: Node, label: str, scope: dict[str, Any]) -> list[float]:
    try:
        return list(expression.evaluate(tree, scope).tolist())
    except ValueError as error:
        raise InputError(f"Cannot compute {label}: {error}.") from None


def _positional(returned: Any) -> tuple[float, list[float], list[float]]:
    if not isinstance(returned, tuple | list):
        return _single(returned), [], []
    if not 1 <= len(returned) <= 3:
        raise InputError(f"The function returned {len(returned)} items. {_FORMS}")
    f, c, ceq = (*returned, None, None)[:3]
    return _single(f), _numbers(c, "c"), _numbers(ceq, "ceq")


def _single(given: Any) -> float:
    if isinstance(given, float):
        return float(given)
    numbers = [math.nan] if given is None else _numbers(given, "the objective")
    if len(numbers) != 1:
        raise InputError(f"The objective must be one number, not {len(numbers)}. {_FORMS}")
    return numbers[0]


def _numbers(given: Any, what: str) -> list[float]:
    if given is None:
        return []
    try:
        array = np.asarray(given)
        if array.dtype.kind not in "USc":
            return list(array.astype(float, copy=False).ravel().tolist())
    except (TypeError, ValueError, OverflowError):
        if isinstance(given, list | tuple):  # such as [number, vector]
            return [number for item in given for number in _numbers(item, what)]
    raise InputError(f"For {what} the function gave {reprlib.repr(given)}. Return real numbers.")
