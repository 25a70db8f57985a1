"""The least that Ray needs to evaluate points: actors, and a loop that keeps each one busy."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager


class _Evaluator:
    def __init__(self, function: Callable) -> None:
        self._function = function

    def call(self, x):
        return self._function(x)

    def ready(self) -> None:
        pass


@contextmanager
def bare_actors(function: Callable, count: int) -> Iterator[Callable[[Iterable], list]]:
    """Yields a parallel map of the function."""
    import ray

    actors = [ray.remote(num_cpus=1)(_Evaluator).remote(function) for _ in range(count)]
    ray.get([actor.ready.remote() for actor in actors])

    def parallel_map(points: Iterable) -> list:
        waiting, idle, running, results = list(enumerate(points))[::-1], list(actors), {}, {}
        while waiting or running:
            while waiting and idle:
                (index, x), actor = waiting.pop(), idle.pop()
                running[actor.call.remote(x)] = index, actor
            (done,), _ = ray.wait(list(running))
            index, actor = running.pop(done)
            results[index] = ray.get(done)
            idle.append(actor)
        return [results[index] for index in range(len(results))]

    try:
        yield parallel_map
    finally:
        for actor in actors:
            ray.kill(actor)
