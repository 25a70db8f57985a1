"""Neighbouring values of integer, discrete and choice variables, in order of their promise."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from ray_alga.problem.space import Array, Indices
from ray_alga.search.context import Context
from ray_alga.search.descent import Descent
from ray_alga.search.frame import lattice_gaps
from ray_alga.search.geometry import place
from ray_alga.search.merit import merit
from ray_alga.search.models import fit_models
from ray_alga.search.subproblem import Region, solve_models

_MOST_PAIRS = 2000
_MOST_CHOICES = 12
_SOLVED = 16
_REMEMBERED = 200


@dataclass
class Neighbours:
    """Starts for searches that hold the lattice variables at values not yet tried."""

    waiting: list[Array] = field(default_factory=list)
    tried: list[Array] = field(default_factory=list)

    def extend(self, context: Context, descent: Descent, leads: bool) -> None:
        """All the neighbours of a new leader are worth a try; of another optimum, two."""
        self._is_new(context, context.archive.values[descent.centre])
        if leads or not (descent.lattice_fixed or self.waiting):
            self.waiting = _promising(context, descent)[: None if leads else 2]

    def next(self, context: Context) -> Array | None:
        while self.waiting:
            if self._is_new(context, point := self.waiting.pop(0)):
                return point
        return None

    def _is_new(self, context: Context, point: Array) -> bool:
        lattice = point[context.space.free[context.space.lattice]]
        if any(np.array_equal(lattice, tried) for tried in self.tried):
            return False
        self.tried = [*self.tried[-_REMEMBERED:], lattice]
        return True


def _promising(context: Context, descent: Descent) -> list[Array]:
    """Points one or two moves from the centre, with the real variables adjusted on the models."""
    archive, space = context.archive, context.space
    values = archive.values[descent.centre]
    others = [_moved(values, [move]) for move in _other_choices(context, values)]
    moves = _ordered_moves(context, values)
    pairs = [pair for pair in combinations(moves, 2) if pair[0][0] != pair[1][0]]
    pairs = [pairs[i] for i in context.rng.permutation(len(pairs))[:_MOST_PAIRS]]
    points = [_moved(values, list(group)) for group in [*zip(moves), *pairs]]
    gap = float((lattice_gaps(context, descent.centre) * ~space.unordered).max())
    descent.nearby = None
    rows, _ = descent.neighbours(context, coarse=5 * gap)
    if points and len(rows) and descent.modelled:
        points = _ranked(context, descent, np.array(points), rows, gap)
    count = len(moves) + 2
    repaired = (context.domain.repair(point) for point in points[:2] + others + points[2:count])
    return [point for point in repaired if point is not None]


def _moved(values: Array, moves: list[tuple[int, float]]) -> Array:
    point = values.copy()
    for column, value in moves:
        point[column] = value
    return point


def _ordered_moves(context: Context, values: Array) -> list[tuple[int, float]]:
    space = context.space
    columns = space.free[space.lattice & ~space.unordered].tolist()
    moves = [(column, space.step(values, column, way)) for column in columns for way in (-1, 1)]
    return [(column, value) for column, value in moves if value != values[column]]


def _other_choices(context: Context, values: Array) -> list[tuple[int, float]]:
    space = context.space
    return [
        (column, float(choice))
        for column in space.free[space.unordered].tolist()
        for choice in context.rng.permutation(len(space.levels(column)))[:_MOST_CHOICES]
        if choice != values[column]
    ]


def _ranked(
    context: Context, descent: Descent, points: Array, rows: Indices, gap: float
) -> list[Array]:
    archive, space = context.archive, context.space
    models, real = fit_models(context, descent.centre, rows), ~space.lattice
    if space.lattice.all():
        points = points[context.domain.holds(points)]
        points = points[np.array([archive.find(point) is None for point in points], bool)]
    unit = space.to_unit(points)
    predicted = models.predict(unit)
    if not real.any():
        return list(
            points[np.argsort(merit(archive, predicted, 100 * descent.weights), kind="stable")]
        )
    # The Lagrangian tells what a move gains once the real variables have made up for it.
    order = np.argsort(merit(archive, predicted, 0.5 * descent.weights), kind="stable")
    lagrangian = np.argsort(predicted @ np.append(1, descent.multipliers), kind="stable")
    chosen = list(dict.fromkeys(np.column_stack([order, lagrangian]).ravel().tolist()))[:_SOLVED]
    radii = descent.scales(context) * min(0.5, max(0.1, 2 * gap))
    walls = np.zeros((0, space.dimension + 1))
    solved = [
        solve_models(context, models, Region(unit[i], radii, real, walls), roughly=True).unit
        for i in chosen
    ]
    merits = merit(archive, models.predict(np.array(solved)), 2 * descent.weights)
    return [
        place(context, solved[i], real, points[chosen[i]])
        for i in np.argsort(merits, kind="stable")
    ]
