"""The genetic algorithm: islands that breed in turn, under one sequence of subproblems."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ray_alga.problem.space import Array, Indices
from ray_alga.search.context import Context
from ray_alga.search.island import Brood, Island, newcomers
from ray_alga.search.lagrangian import Lagrangian
from ray_alga.search.migration import migrate
from ray_alga.search.penalty import deb_scores
from ray_alga.search.plan import plan_islands
from ray_alga.search.scaling import robust_spread

INNER_STEPS = 15
MIN_STEPS = 5
RESCALE = 30.0
RESCALE_MODE = 0
ELITE = 1
WELCOME = 1
_CREATION_STEPS = 10
_FRUITLESS_BROODS = 10
_COLLAPSED = 1e-7
STALL = 150


@dataclass
class Generation:
    """The state at the end of a generation. `leaders` has each island's best row."""

    evaluations: int
    penalty: float
    multipliers: list[float]
    leaders: list[int]


@dataclass
class Evolution:
    """A *step* is as many children as there are members; an *epoch* lasts until a restart."""

    islands: list[Island] = field(default_factory=list)
    lagrangian: Lagrangian | None = None
    scales: Array | None = None
    waiting: list[Brood] = field(default_factory=list)
    in_flight: list[Brood] = field(default_factory=list)
    turn: int = 0
    steps: float = 0.0  # in this generation
    idle_steps: float = 0.0  # since this epoch's best point improved
    epoch_best: int = -1
    creating: bool = False
    restarts: int = 0
    converged: bool = False
    log: list[Generation] = field(default_factory=list)

    @property
    def members(self) -> Indices:
        return np.concatenate([np.zeros(0, np.intp), *(i.members for i in self.islands)])

    def populate(self, context: Context, given: Indices) -> None:
        """Starts an epoch from the `given` rows and, for the other slots, a Latin hypercube."""
        archive = context.archive
        count, size = plan_islands(context, self.restarts)
        self.islands = [Island(number, np.full(size, -1)) for number in range(count)]
        self.waiting, self.in_flight = [], []
        self.lagrangian = self.scales = None
        self.steps, self.idle_steps, self.epoch_best = -1.0, 0.0, -1
        self.creating = context.options.algorithm == "penalty"
        for number in range(count):
            rows = given[number::count]
            brood = newcomers(number, np.arange(len(rows)) % size, archive.values[rows])
            brood.rows = rows
            self.in_flight.append(brood)
            if len(slots := np.arange(len(rows), size)):
                samples = context.domain.sample(context.rng, len(slots))
                self.waiting.append(newcomers(number, slots, samples))

    def score(self, context: Context, rows: Indices) -> Array:
        """Lower is better. Only scores from one call may be compared."""
        archive = context.archive
        outputs = archive.outputs[rows]
        if self.lagrangian is not None:
            return self.lagrangian.score(outputs)
        scales = robust_spread(outputs) if self.scales is None else self.scales
        excess = np.maximum(archive.excess(outputs) - archive.tolerance, 0)
        violation = (excess / scales[1:]).sum(axis=1)
        if self.creating:  # f has no say yet, and a feasible member keeps its place
            return np.where(
                archive.ok[rows], violation + (violation == 0) * -1 / (rows + 2), np.inf
            )
        return deb_scores(outputs[:, 0] / scales[0], violation)

    def propose(self, context: Context, count: int) -> None:
        """Adds up to `count` new points to the archive."""
        archive, goal, fruitless = context.archive, context.archive.size + count, 0
        while archive.size < goal and fruitless < _FRUITLESS_BROODS:
            if not self.waiting:
                self.settle(context)
                fruitless += 1
            if not self.waiting:
                self.turn = (self.turn + 1) % len(self.islands)
                self.waiting.append(self._breed(context, self.islands[self.turn]))
            before = archive.size
            self._hand_out(context, goal - before)
            fruitless *= archive.size == before

    def _breed(self, context: Context, island: Island) -> Brood:
        return island.breed(context, partial(self.score, context))

    def _hand_out(self, context: Context, count: int) -> None:
        brood = self.waiting[0]
        values = brood.values[len(brood.rows) :][:count]
        brood.rows = np.concatenate([brood.rows, context.archive.add(values, brood.island)])
        if len(brood.rows) == len(brood.slots):
            self.in_flight.append(self.waiting.pop(0))

    def settle(self, context: Context) -> None:
        """Lets the children that have come back compete, and ends the generation if it is due."""
        archive, score = context.archive, partial(self.score, context)
        if self.waiting and (count := len(self.waiting[0].rows)):
            begun = self.waiting[0]
            self.in_flight.append(begun.part(slice(count)))
            self.waiting[0] = begun.part(slice(count, None))
        broods, self.in_flight = self.in_flight, []
        for brood in broods:
            back = archive.finished[brood.rows]
            if not back.all():
                self.in_flight.append(brood.part(~back))
                brood = brood.part(back)
            if len(brood.rows):
                self.islands[brood.island].admit(context, score, brood)
                self.steps += len(brood.rows) / self._brood_total(context)
        if self.steps > -1e-9 and archive.ok[self.members].any():
            self._advance(context)

    def welcome(self, context: Context, row: int, start: int, multipliers: Array | None) -> None:
        """Takes a refined point in place of its start, and its multipliers if it has any."""
        archive = context.archive
        home = next((i for i in self.islands if start in i.members), None)
        if home is None and multipliers is not None:
            home = self.islands[self.turn]
        if home is not None and row not in home.members and WELCOME:
            scores = np.where(home.members == start, np.inf, self.score(context, home.members))
            home.members[np.argmax(scores)] = row
            home.elite = row if archive.better(row, home.elite) else home.elite
        if multipliers is not None and self.lagrangian is not None:
            self.lagrangian.set_user_multipliers(multipliers)

    def _brood_total(self, context: Context) -> int:
        size = len(self.islands[0].members)
        elite = min(context.breeder.elite_count(size), size - 1) if context.breeder else 0
        return (size - elite * (self.scales is not None)) * len(self.islands)

    def _advance(self, context: Context) -> None:
        archive, options, members = context.archive, context.options, self.members
        if self.scales is None:
            self._start_subproblems(context)
        if self.creating:
            self.creating = self.steps < _CREATION_STEPS and bool(archive.violation[members].any())
            self.steps *= self.creating
        elif self._subproblem_solved(context) and len(self.log) != options.max_generations:
            if self.lagrangian is not None:
                self._outer_step(context, self.lagrangian)
            self.end_generation(context)

    def _start_subproblems(self, context: Context) -> None:
        archive, options = context.archive, context.options
        self.scales = robust_spread(archive.outputs[self.members])
        if options.algorithm == "auglag":
            self.lagrangian = Lagrangian.start(
                archive.equality, self.scales, options.initial_penalty
            )

    def _subproblem_solved(self, context: Context) -> bool:
        steps = self.steps + 1e-9
        if self.lagrangian is None or not len(context.archive.equality):
            return steps >= 1
        if steps < MIN_STEPS or steps >= INNER_STEPS:
            return steps >= INNER_STEPS
        scores = np.sort(self.score(context, self.members))
        return bool(scores[len(scores) // 2] - scores[0] <= self.lagrangian.accuracy)

    def _outer_step(self, context: Context, lagrangian: Lagrangian) -> None:
        archive, options, members = context.archive, context.options, self.members
        scores = self.score(context, members)
        solution = members[np.argmin(scores)]
        import ray_alga.search.evolution as me

        if hasattr(me, "HOOK"):
            return me.HOOK(self, context, lagrangian, members, scores)
        lagrangian.advance(archive.outputs[solution], options.penalty_factor)

    def end_generation(self, context: Context) -> None:
        archive, options, score = context.archive, context.options, partial(self.score, context)
        leaders = [int(island.members[np.argmin(score(island.members))]) for island in self.islands]
        penalty, multipliers = np.nan, []
        if self.lagrangian is not None:
            penalty, multipliers = (
                self.lagrangian.penalty,
                self.lagrangian.user_multipliers.tolist(),
            )
        self.log.append(Generation(archive.finished_count, penalty, multipliers, leaders))
        if ELITE:
            for island in self.islands:
                island.keep_elite(context, score)
        if len(self.log) % options.migration_interval == 0:
            members = [island.members for island in self.islands]
            scores = list(map(score, members))
            mixed = migrate(
                context.rng, members, scores, options.topology, options.migration_fraction
            )
            for island, rows in zip(self.islands, mixed, strict=True):
                island.members = rows
        if self._has_converged(context):
            self.converged = True
            if options.has_budget:
                self.restarts += 1
                self.populate(context, np.zeros(0, np.intp))
                return
        self.steps = 0.0

    def _has_converged(self, context: Context) -> bool:
        archive, members = context.archive, self.members
        best = int(archive.ranked(np.array([island.elite for island in self.islands]))[0])
        self.idle_steps += self.steps
        if archive.clearly_better(best, self.epoch_best):
            self.epoch_best, self.idle_steps = best, 0.0
        alive = members[archive.ok[members]]
        width = np.median(
            np.abs(archive.unit[alive] - np.median(archive.unit[alive], axis=0)).max(axis=1)
        )
        if self.idle_steps > STALL and width < 1e-2 or self.idle_steps > 4 * STALL:
            return True
        return bool(width < _COLLAPSED and self.idle_steps > 30)
