"""Runs local searches from the islands' members, and gives their results back."""

from dataclasses import dataclass, field

import numpy as np

from ray_alga.problem.space import Array
from ray_alga.search.archive import GIVEN, REFINEMENT
from ray_alga.search.context import Context
from ray_alga.search.descent import Descent, Ending, Shared
from ray_alga.search.evolution import Evolution
from ray_alga.search.local_search import LocalSearch
from ray_alga.search.neighbours import promising_neighbours
from ray_alga.search.scaling import robust_spread

RADIUS = 0.3
DESIGN = 1.0
BASE_DEBT = 0.1
PATIENCE = 80
WIDTH = 3
SAME = 0.02
RANDOM_EVERY = 2
_REMEMBERED = 200
_MOST_OWED = 20.0


@dataclass
class Refinement:
    """The islands are owed evaluations for each search, the more the longer none has paid."""

    searches: list[LocalSearch] = field(default_factory=list)
    shared: Shared = field(default_factory=Shared)
    starts: list[int] = field(default_factory=list)
    ends: list[int] = field(default_factory=list)
    optima: list[int] = field(default_factory=list)
    neighbours: list[Array] = field(default_factory=list)
    lattice_tried: list[Array] = field(default_factory=list)
    champion: int = -1
    spread: float = 0.0
    launched: int = 0
    fruitless: float = 0.0  # evaluations, since a search last found a better optimum
    fruitless_searches: int = 0
    owed: float = 0.0

    def propose(self, context: Context, evolution: Evolution, count: int) -> None:
        """Adds up to `count` points to the archive."""
        archive, goal, width = context.archive, context.archive.size + count, _width(context)
        turn = launched = 0
        self.searches.sort(
            key=lambda s: (
                archive.violation[s.descent.centre],
                archive.outputs[s.descent.centre, 0],
            )
        )
        while archive.size < goal:
            if turn == len(self.searches):
                launched += 1
                if launched > count + 3 or not self._launch(context, evolution):
                    return
            search = self.searches[turn]
            busy = int((~archive.finished[search.descent.pending]).sum())
            if (room := min(goal - archive.size, width - busy)) > 0:
                search.propose(context, self.shared, room)
                if not search.ending and self._is_repeat(context, search):
                    search.ending = Ending.HOPELESS
            if search.ending:
                self._conclude(context, evolution, self.searches.pop(turn))
            else:
                turn += 1

    def settled(self, context: Context, evolution: Evolution) -> bool:
        """Whether further searches are unlikely to find a better optimum."""
        archive, size = context.archive, context.space.dimension
        refined = not archive.clearly_better(archive.best, self.champion)
        tired = self.fruitless_searches >= 8 and self.fruitless >= 40 * (size + 2)
        return (refined and tired) or (evolution.converged and (refined or not self.searches))

    def has_work(self, context: Context) -> bool:
        archive = context.archive
        if archive.best < 0:
            return False
        if not self.spread:
            given = archive.source[archive.best] == GIVEN
            wanted = min(DESIGN * context.space.dimension + 2, 20)
            if not given and archive.finished_count < wanted:
                return False
            self.spread = float(robust_spread(archive.outputs[: archive.size])[0])
        return bool(self.searches or self.neighbours) or self._may_launch(context)

    def _may_launch(self, context: Context) -> bool:
        """Once the islands have had their due, or for the best point as the budget runs out."""
        left = (context.options.max_evals or np.inf) - context.archive.size
        closing = left < 15 * (context.space.dimension + 2) * min(context.parallelism, 4)
        return self.owed <= 0 or (closing and self._unrefined_best(context))

    def _launch(self, context: Context, evolution: Evolution) -> bool:
        archive = context.archive
        if len(self.searches) >= np.ceil(CROWD * context.parallelism / _width(context)) - (
            context.parallelism == 1
        ):
            return False
        if (row := self._next_neighbour(context)) is not None:
            self._begin(row, 0.05, lattice_fixed=True)
            return True
        if not self._may_launch(context):
            return False
        evolution.settle(context)
        row = archive.best if self._unrefined_best(context) else self._next_member(context, evolution)
        if row is None:
            samples = context.domain.sample(context.rng, 8)
            distances = self._distances(context, context.space.to_unit(samples))
            row = int(archive.add(samples[[np.argmax(distances)]], REFINEMENT)[0])
        if row in self.starts:
            return False
        self.launched += 1
        others = evolution.members[archive.ok[evolution.members]]
        distances = np.linalg.norm(archive.unit[others] - archive.unit[row], axis=1)
        self._begin(
            row, float(np.clip(np.median(distances) if len(others) > 9 else 1, 1e-4, RADIUS))
        )
        return True

    def _begin(self, row: int, radius: float, lattice_fixed: bool = False) -> None:
        self.starts = [*self.starts[-_REMEMBERED:], row]
        self.searches.append(LocalSearch(row, Descent(row, radius, self.spread, lattice_fixed)))

    def _unrefined_best(self, context: Context) -> bool:
        archive, best = context.archive, context.archive.best
        ours = archive.source[best] == REFINEMENT and bool(self.searches)
        return not ours and best not in self.starts and archive.clearly_better(best, self.champion)

    def _next_neighbour(self, context: Context) -> int | None:
        columns = context.space.free[context.space.lattice]
        while self.neighbours:
            point = self.neighbours.pop(0)
            if not any(np.array_equal(point[columns], tried) for tried in self.lattice_tried):
                self.lattice_tried = [*self.lattice_tried[-_REMEMBERED:], point[columns]]
                return int(context.archive.add(point[None], REFINEMENT)[0])
        return None

    def _next_member(self, context: Context, evolution: Evolution) -> int | None:
        """The best member that is far from where searches have been; now and then, none."""
        archive, members = context.archive, evolution.members
        members = members[archive.ok[members] & (archive.source[members] != REFINEMENT)]
        if self.launched % RANDOM_EVERY == 0 or not len(members):
            return None
        distances = self._distances(context, archive.unit[members])
        members = members[(distances >= np.median(distances)) & (distances > 0)]
        return int(members[np.argmin(evolution.epoch.score(context, members))]) if len(members) else None

    def _distances(self, context: Context, unit: Array) -> Array:
        visited = context.archive.unit[
            [*self.starts[-30:], *self.ends[-30:]] or [context.archive.best]
        ]
        return np.asarray(np.linalg.norm(unit[:, None] - visited, axis=2).min(axis=1))

    def _is_repeat(self, context: Context, search: LocalSearch) -> bool:
        """Whether it has come close to an optimum, or to another search, that is no worse."""
        archive, descent = context.archive, search.descent
        rivals = [other.descent.centre for other in self.searches if other is not search]
        rows = np.array(self.optima + rivals, np.intp)
        if (
            not len(rows)
            or not descent.modelled
            or search.start in (self.champion, archive.best)
        ):
            return False
        offsets = (archive.unit[rows] - archive.unit[descent.centre]) / descent.scales(context)
        size = np.linalg.norm(
            np.nan_to_num(archive.unit[descent.centre] - context.space.zero, nan=0.5)
        )
        near = np.linalg.norm(offsets, axis=1) < SAME * min(1, 3 * size + 0.01)
        near &= ~offsets[:, context.space.lattice].any(axis=1) & (archive.violation[rows] == 0)
        return bool(
            (descent.merit(context, rows[near]) < descent.merit(context, descent.centre)).any()
        )

    def _conclude(self, context: Context, evolution: Evolution, search: LocalSearch) -> None:
        archive, descent, space = context.archive, search.descent, context.space
        row = descent.centre
        if not archive.ok[row]:
            return
        if descent.nearby is not None:  # the centre may be a hair outside where a neighbour is not
            close = descent.nearby[: 2 * space.dimension + 4]
            close = close[np.abs(archive.unit[close] - archive.unit[row]).max(axis=1) < 1e-2]
            row = int(archive.ranked(np.append(row, close))[0])
        self.ends = [*self.ends[-_REMEMBERED:], row]
        self._note_optimum(context, search, row)
        paid = archive.clearly_better(row, self.champion, 1e-4)
        if paid:
            self.fruitless, self.fruitless_searches = self.fruitless / 2, 0
        elif not descent.lattice_fixed:
            self.fruitless_searches += 1
        self.fruitless += (descent.spent + 1) * (not paid)
        rate = BASE_DEBT + (self.fruitless / (PATIENCE * (space.dimension + 2))) ** 2
        self.owed += (descent.spent + 1) * min(rate, _MOST_OWED)
        leads = archive.better(row, self.champion)
        self.champion = row if leads else self.champion
        if space.lattice.any():
            self.lattice_tried.append(archive.values[row, space.free[space.lattice]])
            if paid or not (descent.lattice_fixed or self.neighbours):
                found = promising_neighbours(context, descent)
                self.neighbours = found if paid else found[:2]
        multipliers = descent.multipliers if paid and search.ending == Ending.CONVERGED else None
        evolution.welcome(context, row, search.start, multipliers)

    def _note_optimum(self, context: Context, search: LocalSearch, row: int) -> None:
        archive = context.archive
        if archive.violation[row] or search.ending == Ending.STUCK and row != archive.best:
            return
        if search.ending == Ending.HOPELESS and search.descent.dim_prospects < 2:
            return
        rows = archive.ranked(np.array([*self.optima, row], np.intp))
        twins = np.abs(archive.unit[rows] - archive.unit[row]).max(axis=1) < 0.01
        twins[np.argmax(twins)] = False
        self.optima = rows[~twins][:50].tolist()


CROWD = 1.5


def _width(context: Context) -> int:
    """The points of one search that may be in flight: a step, two other radii and a gradient."""
    return min(context.parallelism, int(WF * context.space.dimension) + WIDTH)


WF = 1.0
