"""Every rule that ends a search."""

from typing import NamedTuple

from ray_alga.search.context import Context
from ray_alga.search.status import Status

# Before any success. A NaN is a simulator's way to say "not here", so it gets more patience.
_ERRORS_ALLOWED, _NANS_ALLOWED = 30, 100


class Standing(NamedTuple):
    """What the rules look at, besides the archive. `best_value` is f in the user's sign."""

    evaluations: int
    failures_in_this_call: int
    last_was_nan: bool
    generations: int
    best_value: float
    maximize: bool
    converged: bool
    exhausted: bool


def verdict(context: Context, standing: Standing) -> Status:
    options, archive = context.options, context.archive
    stalled_for = archive.finished_count - archive.improved_at
    spent = options.max_evals is not None and standing.evaluations >= options.max_evals
    if archive.best < 0 and standing.evaluations:
        allowed = _NANS_ALLOWED if standing.last_was_nan else _ERRORS_ALLOWED
        if standing.failures_in_this_call >= allowed or spent or standing.exhausted:
            return Status.ALL_FAILED
    if options.target is not None and archive.violation[archive.best] == 0:
        shortfall = standing.best_value - options.target
        if (-shortfall if standing.maximize else shortfall) <= 0:
            return Status.TARGET
    rules = (
        (Status.EXHAUSTED, standing.exhausted),
        (Status.MAX_EVALS, spent),
        (Status.MAX_GENERATIONS, standing.generations >= (options.max_generations or float("inf"))),
        (Status.STALLED, stalled_for >= (options.stall_evals or float("inf"))),
        (Status.CONVERGED, standing.converged and not options.has_budget),
    )
    return next((status for status, applies in rules if applies), Status.RUNNING)


def out_of_time(context: Context, elapsed: float) -> bool:
    return context.options.max_time is not None and elapsed >= context.options.max_time
