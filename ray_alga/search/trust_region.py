"""The first stage of a local search: a trust region on the models."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ray_alga.problem.space import Array, Indices, Mask
from ray_alga.search.context import Context
from ray_alga.search.descent import Descent, Ending, Shared, aim_inside, no_rows
from ray_alga.search.geometry import Coverage, place
from ray_alga.search.merit import merit, next_weights
from ray_alga.search.models import Models, fit_models, shortlist
from ray_alga.search.subproblem import Region, solve_models
from ray_alga.search.walls import separating_wall

_SMALLEST_RADIUS = 1e-9
REACH = 3.0
GROW = 2.0
SHRINK = 0.5
SHRINK_POOR = 0.8
GEO = 0.25
GEOLEN = 0.5
MARGIN = 1.0
WIDE_LEN = 0.3
FIRST = 0.01
REL = 0.3
NOISE_FLOOR = 10.0
NOISY_TRIES = 8


@dataclass
class Step:
    """A step in flight from the row `origin`, and what the models promised for it."""

    row: int
    origin: int
    length: float
    gain: float
    outputs: Array
    retry: bool = False


class View(NamedTuple):
    """The surroundings of the centre, at one moment."""

    models: Models
    region: Region
    rows: Indices
    jacobian: Array
    noise: Array


@dataclass
class TrustRegion:
    step: Step | None = None
    others: Indices = field(default_factory=no_rows)  # steps for a larger and a smaller radius
    errors: Array = field(default_factory=lambda: np.zeros(0))  # of the last predictions
    last_length: float = np.inf
    ratio: float = 0.0
    to_explore: int = 0
    setback: float = 0.0  # the length of a step that has just failed
    checks: int = 0  # times in a row that the models promised nothing
    within_noise: int = 0
    walls: Indices = field(default_factory=no_rows)
    priors: list[int] = field(default_factory=list)
    fits: int = 0
    ending: int = Ending.NOT_YET

    def propose(self, context: Context, descent: Descent, shared: Shared, count: int) -> None:
        """Submits up to `count` points, or ends the stage."""
        spent = descent.spent
        for _ in range(12):
            self._digest(context, descent, shared)
            if descent.spent > spent or self.ending:
                break
            self._plan(context, descent, shared, count)
            if descent.spent > spent or not context.archive.finished[descent.pending].all():
                return
        else:
            self.ending = Ending.STUCK

    def _digest(self, context: Context, descent: Descent, shared: Shared) -> None:
        archive, back = context.archive, context.archive.finished[descent.pending]
        rows, descent.pending = descent.pending[back], descent.pending[~back]
        if self.step is not None and archive.finished[self.step.row]:
            step, self.step = self.step, None
            shared.failures.retries += step.retry
            if archive.ok[step.row]:
                self._judge(context, descent, step)
            else:
                self._step_round(context, descent, shared, step, rows)
        rows = rows[~np.isin(rows, descent.noise.probes)]
        if len(rows) and descent.modelled:
            merits = descent.merit(context, rows)
            if merits.min() < descent.merit(context, descent.centre):
                winner = int(rows[np.argmin(merits)])
                if winner in self.others:
                    offset = archive.unit[winner] - archive.unit[descent.centre]
                    descent.radius = 1.5 * float(np.linalg.norm(offset / descent.scales(context)))
                    self.setback = 0.0
                descent.move_to(context, winner)

    def _judge(self, context: Context, descent: Descent, step: Step) -> None:
        before, after = descent.merit(context, np.array([step.origin, step.row]))
        allowance = _merit_noise(descent, descent.noise.level(0 * step.outputs))
        self.ratio = float((before - after + allowance) / (step.gain + allowance))
        self.errors = np.abs(context.archive.outputs[step.row] - step.outputs)[1:]
        self.last_length = step.length
        if self.ratio > 0.6:
            widest = np.sqrt(context.space.dimension) * max(
                1, np.abs(context.archive.unit[step.row]).max()
            )
            descent.radius = min(max(0.7 * descent.radius, GROW * step.length), widest)
        elif self.ratio > 0.1:
            descent.radius = max(0.5 * descent.radius, step.length)
        else:
            self.setback = step.length

    def _step_round(
        self, context: Context, descent: Descent, shared: Shared, step: Step, others: Indices
    ) -> None:
        archive = context.archive
        shared.failures.failed_retries += step.retry
        if not step.retry and shared.failures.worth_retrying():
            if archive.ok[others].any() and shared.failures.retries > 2:
                return  # the points round it tell as much as a second try
            origin, target = archive.unit[step.origin], archive.unit[step.row]
            unit = target + 1e-3 * (origin - target)
            point = place(context, unit, ~context.space.lattice, archive.values[step.row])
            if archive.find(point) is None:
                step.row, step.retry = int(descent.submit(context, [point])[0]), True
                self.step = step
                return
        self.walls = np.append(self.walls, step.row)
        descent.radius = max(WALL_SHRINK * step.length, 0.3 * descent.radius)

    def _plan(self, context: Context, descent: Descent, shared: Shared, count: int) -> None:
        archive = context.archive
        rows, failed = descent.neighbours(context)
        radii, moving = _extent(context, descent)
        if not moving.any() or descent.radius < _SMALLEST_RADIUS:
            self.ending = Ending.STUCK if moving.any() else Ending.CONVERGED
            return
        if not descent.modelled and self._sample_first(context, descent, rows, count):
            return
        if not len(rows):
            self.ending = Ending.STUCK
            return
        if self.step is not None:
            self._surround(context, descent, rows, self.step, count)
            return
        if self.setback:
            self._retreat(context, descent, rows)
            radii, moving = _extent(context, descent)
        if self.to_explore and context.parallelism == 1:
            self.to_explore -= 1
            coverage = _coverage(context, descent, rows)
            if coverage.gaps():
                descent.submit(context, coverage.explore(1, GEOLEN))
                return
        walls = failed if shared.failures.regional else failed[np.isin(failed, self.walls)]
        centre, near = archive.unit[descent.centre], 3 * context.space.dimension + 3
        wall = separating_wall(centre, radii, archive.unit[rows[:near]], archive.unit[walls[:near]])
        models = fit_models(context, descent.centre, rows, shortlist(self.priors, self.fits, len(rows)))
        self.priors, self.fits = models.winners, self.fits + 1
        jacobian = models.jacobian(centre)
        descent.slopes = np.linalg.norm(jacobian, axis=1)
        region = Region(centre, radii, moving, wall)
        view = View(models, region, rows, jacobian, descent.noise.level(models.noise))
        self._take_step(context, descent, view, count)

    def _sample_first(self, context: Context, descent: Descent, rows: Indices, count: int) -> bool:
        """Before the first step, every direction needs a point, however far."""
        radii, moving = _extent(context, descent, every_axis=True)
        origin, unit = context.archive.values[descent.centre], context.archive.unit
        coverage = Coverage(context, origin, radii, moving, 2 * REACH)
        coverage.add(unit[rows])
        if not coverage.gaps(FIRST) or descent.spent > 2 * len(radii) + 4:
            return False
        coverage.add(unit[descent.pending])
        wanted = (
            count if context.parallelism > 1 and not len(descent.pending) else coverage.gaps(FIRST)
        )
        descent.submit(context, coverage.explore(min(count, wanted), GEOLEN))
        return bool(len(descent.pending))

    def _retreat(self, context: Context, descent: Descent, rows: Indices) -> None:
        """After a poor step: the radius is to blame only if the points cover all directions."""
        descent.radius = min(descent.radius, 3 * self.setback)
        gaps = _coverage(context, descent, rows).gaps()
        self.to_explore = int(np.ceil(GEO * gaps))
        descent.radius *= SHRINK_POOR if gaps and context.parallelism == 1 else SHRINK
        descent.radius = max(descent.radius, NOISE_FLOOR * descent.noise.distance(descent.slopes))
        self.setback = 0.0

    def _take_step(self, context: Context, descent: Descent, view: View, count: int) -> None:
        archive, models = context.archive, view.models
        unit = _best_point(context, descent, view)
        gain = _gain(context, descent, models, unit)
        length = _length(context, descent, unit)
        influence = np.append(1, np.abs(descent.multipliers)) * descent.slopes
        if influence.sum() > 0:
            descent.relative += REL * (
                influence @ models.relative / influence.sum() - descent.relative
            )
        feasible = archive.violation[descent.centre] == 0
        allowance = _merit_noise(descent, view.noise)
        self.within_noise = (self.within_noise + 1) * (gain < 2 * allowance)
        if (length < 0.7 * descent.radius or self.ratio < 0.1) and descent.hopeless(context, gain):
            self.ending = Ending.HOPELESS
        elif self.within_noise > NOISY_TRIES * (1 + 2 * (not feasible)):
            self.ending = Ending.CONVERGED
        elif gain <= descent.precision(context) * feasible and not allowance:
            self._confirm(context, descent, view, count)
        else:
            unit = self._with_margin(context, descent, view, unit, gain, length)
            point = place(context, unit, view.region.moving, archive.values[descent.centre])
            if archive.find(point) is not None and archive.find(point) == descent.centre:
                self._confirm(context, descent, view, count)
                return
            self.checks = 0
            unit = context.space.to_unit(point)
            gain = max(_gain(context, descent, models, unit), 0.1 * gain, 1e-300)
            spent, row = descent.spent, int(descent.submit(context, [point])[0])
            self.step = Step(
                row,
                descent.centre,
                max(length, _length(context, descent, unit)),
                gain,
                models.predict(unit),
            )
            if count > 1:
                self._other_radii(context, descent, view, self.step, count - 1)
                self._surround(
                    context, descent, view.rows, self.step, count - (descent.spent - spent)
                )

    def _confirm(self, context: Context, descent: Descent, view: View, count: int) -> None:
        """The models promise nothing. Believe them once they have points in all directions."""
        coverage = _coverage(context, descent, view.rows)
        self.checks += 1
        trusted = abs(self.ratio - 1) < 0.01 and self.checks == 1
        if self.checks == 1 and not trusted:
            descent.radius *= CONFIRM
            coverage = _coverage(context, descent, view.rows)
        gaps = coverage.gaps()
        if trusted or not gaps or self.checks > 3 + len(view.region.radii):
            self.ending = Ending.CONVERGED
        elif not len(descent.pending):
            if not len(descent.submit(context, coverage.explore(min(count, gaps), GEOLEN))):
                self.ending = Ending.CONVERGED

    def _with_margin(
        self,
        context: Context,
        descent: Descent,
        view: View,
        unit: Array,
        gain: float,
        length: float,
    ) -> Array:
        """Aims inside the inequalities by their likely error, so that the point is feasible."""
        if not len(descent.weights):
            return unit
        margins = np.zeros(len(descent.weights))
        if len(self.errors):
            margins = MARGIN * self.errors * min(1.0, length / (self.last_length + 1e-300)) ** 2
        cost = float(np.abs(descent.multipliers) @ (margins * ~context.archive.equality))
        margins *= min(1.0, 0.3 * max(gain, 0) / (cost + 1e-300))
        margins += 1e-13 * descent.slopes[1:] + context.rng.uniform(0, NM) * view.noise[1:]
        radii = view.region.radii * (view.region.moving & ~context.space.lattice)
        models = view.models
        return aim_inside(
            context, unit, models.predict(unit), models.jacobian(unit), margins, radii
        )

    def _other_radii(
        self, context: Context, descent: Descent, view: View, step: Step, count: int
    ) -> None:
        reached = min(1.0, step.length / descent.radius)
        factors = [0.35 * reached] + ([2.5] if reached > 0.9 else [])
        points = []
        for factor in factors[: count // 3 + (count > 1)]:
            region = view.region._replace(radii=view.region.radii * factor)
            unit = solve_models(context, view.models, region).unit
            points.append(
                place(context, unit, region.moving, context.archive.values[descent.centre])
            )
        self.others = descent.submit(context, points)

    def _surround(
        self, context: Context, descent: Descent, rows: Indices, step: Step, count: int
    ) -> None:
        """Spare workers sample round the step in flight, for the models of the next one."""
        archive, (radii, moving) = context.archive, _extent(context, descent)
        blur = descent.noise.distance(descent.slopes)
        length = max(WIDE_LEN * step.length, NOISE_FLOOR * blur) / descent.radius
        radii = np.where(context.space.lattice, radii, radii * length)
        coverage = Coverage(context, archive.values[step.row], radii, moving, 1.5)
        coverage.add(archive.unit[np.concatenate([rows, descent.pending])])
        descent.submit(context, coverage.explore(count), archive.unit[step.row])


WALL_SHRINK = 0.7
CONFIRM = 0.3
NM = 1.5


def _merit_noise(descent: Descent, noise: Array) -> float:
    return float(np.linalg.norm(np.append(1, descent.multipliers) * noise))


def _length(context: Context, descent: Descent, unit: Array) -> float:
    offset = (unit - context.archive.unit[descent.centre]) / descent.scales(context)
    return min(float(np.linalg.norm(offset)), 1.5 * descent.radius)


def _gain(context: Context, descent: Descent, models: Models, unit: Array) -> float:
    outputs = models.change(np.array([models.centre, unit]))
    outputs[:, 1:] += models.base[1:]
    before, after = merit(context.archive, outputs, descent.weights)
    return float(before - after)


def lattice_gaps(context: Context, row: int) -> Array:
    """For each axis, the unit distance to its farther neighbouring value; 0 if it is real."""
    space, values = context.space, context.archive.values[row]
    around = np.tile(values, (2, 1))
    for column in space.free[space.lattice].tolist():
        around[:, column] = space.step(values, column, -1), space.step(values, column, 1)
    return np.asarray(np.abs(space.to_unit(around) - context.archive.unit[row]).max(axis=0))


def _extent(context: Context, descent: Descent, every_axis: bool = False) -> tuple[Array, Mask]:
    """The region's radii, and the axes that move. A lattice axis stops once its gaps are wide."""
    space, radii = context.space, descent.radius * descent.scales(context)
    if descent.lattice_fixed or not space.lattice.any():
        return radii, ~space.lattice
    gaps = lattice_gaps(context, descent.centre)
    moving = ~space.unordered & (every_axis | (radii >= 0.4 * gaps))
    return np.maximum(radii, 1.5 * gaps * moving), moving


def _coverage(context: Context, descent: Descent, rows: Indices) -> Coverage:
    blur = 3 * descent.noise.distance(descent.slopes) / descent.radius
    origin = context.archive.values[descent.centre]
    coverage = Coverage(context, origin, *_extent(context, descent), REACH, blur)
    coverage.add(context.archive.unit[rows])
    return coverage


def _best_point(context: Context, descent: Descent, view: View) -> Array:
    """Solves the models, rounds the lattice axes, and updates the multipliers and weights."""
    space, models, region = context.space, view.models, view.region
    solutions = [solve_models(context, models, region)]
    if (region.moving & space.lattice).any():
        rounded = space.to_unit(space.snap(space.to_values(solutions[0].unit)))
        real = region._replace(moving=region.moving & ~space.lattice)
        relaxed = solutions.pop()
        for centre in (rounded, region.centre):
            solution = solve_models(context, models, real._replace(centre=centre))
            multipliers = np.maximum(np.abs(solution.multipliers), np.abs(relaxed.multipliers))
            solutions.append(
                solution._replace(multipliers=multipliers * (1 if real.moving.any() else 100))
            )
    needed = np.abs([solution.multipliers for solution in solutions]).max(axis=0)
    descent.weights = next_weights(descent.weights, needed, view.jacobian * region.radii)
    best = max(solutions, key=lambda solution: _gain(context, descent, models, solution.unit))
    descent.multipliers = best.multipliers
    return best.unit
