"""Problems, and a simulator that sleeps and keeps its own log of when it worked."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np


def valley(x):
    """Rosenbrock's function inside a ball that cuts off its minimum."""
    f = float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))
    return f, [float(x @ x) - len(x) / 2]


def box(variables: int) -> list[tuple[float, float]]:
    return [(-2.0, 2.0)] * variables


def run_time(rng: np.random.Generator, mean: float) -> float:
    """Log-normal with σ = 1."""
    return mean * rng.lognormal(-0.5, 1.0)


class Sleeper:
    """No evaluation begins until all the workers are there, so their start-up is left out."""

    def __init__(self, model: Callable, mean: float, workers: int, folder: Path) -> None:
        self._model, self._mean, self._workers, self._folder = model, mean, workers, folder
        self._gathered = False

    def __call__(self, x):
        log = self._folder / str(os.getpid())
        while not self._gathered:
            log.touch()
            self._gathered = len(list(self._folder.iterdir())) >= self._workers
            time.sleep(0.02)
        seconds = run_time(np.random.default_rng(x.view(np.uint64)), self._mean)
        with log.open("a") as file:
            file.write(f"{time.monotonic()} {seconds}\n")
        time.sleep(seconds)
        return self._model(x)

    def spells(self) -> list[np.ndarray]:
        """For each worker, the start and the end of its evaluations."""
        logs = (np.array(path.read_text().split(), float) for path in self._folder.iterdir())
        return [log.reshape(-1, 2).cumsum(axis=1) for log in logs]

    def elapsed(self) -> float:
        """Seconds since the first evaluation began."""
        now = time.monotonic()
        return now - min((spell[0, 0] for spell in self.spells() if len(spell)), default=now)


@contextmanager
def sleeper(model: Callable, mean: float, workers: int) -> Iterator[Sleeper]:
    with tempfile.TemporaryDirectory() as folder:
        yield Sleeper(model, mean, workers, Path(folder))
