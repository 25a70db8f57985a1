"""Why a search ended."""

from enum import IntEnum


class Status(IntEnum):
    """The numbers are written to run folders, so they never change."""

    RUNNING = -1
    CONVERGED = 0
    TARGET = 1
    MAX_EVALS = 2
    MAX_TIME = 3
    MAX_GENERATIONS = 4
    STALLED = 5
    EXHAUSTED = 6
    CALLBACK = 7
    INTERRUPTED = 8
    ALL_FAILED = 9


EXPLANATIONS = {
    Status.RUNNING: "The search has not ended.",
    Status.CONVERGED: "The search converged. Give max_evals to search on for a better optimum.",
    Status.TARGET: "The target was reached.",
    Status.MAX_EVALS: "The budget of evaluations is spent. Raise max_evals to go on.",
    Status.MAX_TIME: "The time is up. Raise max_time to go on.",
    Status.MAX_GENERATIONS: "The last generation is done. Raise max_generations to go on.",
    Status.STALLED: "The best point stopped improving. Raise stall_evals to go on.",
    Status.EXHAUSTED: "Every point that the variables and constraints allow was evaluated.",
    Status.CALLBACK: "The callback stopped the run.",
    Status.INTERRUPTED: "The run was interrupted.",
    Status.ALL_FAILED: (
        "The run was stopped because every evaluation failed. "
        "Mend the simulator, or give a start point at which it works."
    ),
}
