"""Problems with the faults of real simulations, which CEC 2006 mostly lacks.

The `awkward` ones were used in tuning. The `unseen` ones, of the same kinds, were not.
"""

import numpy as np
from scipy.stats import ortho_group

from benchmarks.search.designs import coil_spring, welded_beam
from benchmarks.search.task import Task, generator_at


def planted(name, bowl, size, seed, *, active=2, equalities=0, box=(-5, 5), rotate=True, units=1.0):
    """f = 10 + bowl − λ·c, with bowl >= 0, λ > 0, and bowl and every c zero at one point.

    No feasible point is below 10, so the optimum is known. `units` spreads the constraints'
    scales over that factor and its inverse.
    """
    rng = np.random.default_rng(seed)
    optimum = rng.uniform(0.5, 2.5, size)
    turn = ortho_group.rvs(size, random_state=rng) if rotate else np.eye(size)
    count = active + equalities
    slopes, bends = rng.normal(size=(count, size)), rng.uniform(0, 0.3, (count, size))
    prices, scales = rng.uniform(0.5, 2, count), np.geomspace(1 / units, units, count)

    def function(x):
        z = turn @ (x - optimum)
        c = slopes @ z + bends @ (np.sqrt(1 + z**2) - 1) * 4
        return 10 + bowl(z) - prices @ c, (c * scales)[:active], c[active:]

    return Task(name, function, [box] * size, 10.0)


def graded(z, condition):
    return z * np.geomspace(1, np.sqrt(condition), len(z))


def ellipsoid(z):
    return np.sum(graded(z, 1e6) ** 2)


def steep_valley(z):
    return np.sum(graded(z + 0.1 * z**3, 1e4) ** 2)


def banana(z):
    x = z + 1
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def exponential(z):
    return np.sum(np.exp(2 * z) - 2 * z - 1) + z @ z


def rastrigin(z):
    return np.sum(z**2 + 3 * (1 - np.cos(2 * np.pi * z)))


def ackley(z):
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(z**2))) - np.exp(np.mean(np.cos(6 * z)))


def wells(z):
    """One deepest among a dozen broad wells."""
    rng = np.random.default_rng(len(z))
    centres = np.vstack([np.zeros(len(z)), rng.uniform(-4, 4, (11, len(z)))])
    return 3 * np.min(np.linspace(0, 2, 12) + np.log1p(np.sum((z - centres) ** 2, axis=1)))


def failing(task, fails):
    def function(x):
        f, c, ceq = task.outputs(x)
        return (np.nan if fails(x, c) else f), c, ceq

    return Task(task.name, function, task.bounds, task.optimum)


def noisy(task, size):
    def function(x):
        f, c, _ = task.outputs(x)
        errors = size * generator_at(x).standard_normal(1 + len(c))
        return f + errors[0], c + errors[1:]

    return Task(task.name, function, task.bounds, task.optimum)


def printed(task, digits):
    def function(x):
        f, c, _ = task.outputs(x)
        f, *c = (float(f"{value:.{digits}g}") for value in (f, *(c + 100)))
        return f, np.array(c) - 100

    return Task(task.name, function, task.bounds, task.optimum)


def hs64(x):
    return [5, 20, 10] @ x + [50_000, 72_000, 144_000] @ (1 / x), [[4, 32, 120] @ (1 / x) - 1]


def hs72(x):
    shares = np.array([[4, 2.25, 1, 0.25], [0.16, 0.36, 0.64, 0.64]]) @ (1 / x)
    return 1 + x.sum(), shares - [0.0401, 0.010085]


def hs71(x):
    return x[0] * x[3] * x[:3].sum() + x[2], [25 - x.prod()], [x @ x - 40]


def hs93(x):
    first, second = x[0] * x[3] * x[:3].sum(), x[1] * x[2] * (x[0] + 1.57 * x[1] + x[3])
    f = first * (0.0204 + 0.0607 * x[4] ** 2) + second * (0.0187 + 0.0437 * x[5] ** 2)
    return f, [
        2.07 - 0.001 * x.prod(),
        0.00062 * first * x[4] ** 2 + 0.00058 * second * x[5] ** 2 - 1,
    ]


def hs104(x):
    f = 0.4 * (x[0] / x[6]) ** 0.67 + 0.4 * (x[1] / x[7]) ** 0.67 + 10 - x[0] - x[1]
    limits = [0.0588 * x[4] * x[6] + 0.1 * x[0], 0.0588 * x[5] * x[7] + 0.1 * (x[0] + x[1])]
    for a, b, c in ((2, 4, 6), (3, 5, 7)):
        limits.append((4 * x[a] + 2 * x[a] ** -0.71) / x[b] + 0.0588 * x[a] ** -1.3 * x[c])
    return f, np.array(limits) - 1


def rosen_suzuki_worst_case(x):
    """Its three constraints as one, the way a simulator reports only the highest stress."""
    squares = np.array([[1, 1, 1, 1], [1, 2, 1, 2], [2, 1, 1, 0]]) @ x**2
    limits = squares + np.array([[1, -1, 1, -1], [-1, 0, 0, -1], [2, -1, 0, -1]]) @ x - [8, 10, 5]
    return [1, 1, 2, 1] @ x**2 + [-5, -5, -21, 7] @ x, [limits.max()]


def cliff(x):
    """The simulation fails beyond a plane, and the optimum lies on it."""
    return np.nan if x.sum() > len(x) else 10 + np.sum((x - 2) ** 2) - len(x)


def _quartic(z):
    return z @ z + 0.1 * np.sum(z**4)


def awkward():
    return [
        Task(
            "scaled: welded beam", welded_beam, [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)], 1.724852
        ),
        Task("scaled: hs104", hs104, [(0.1, 10)] * 8, 3.951163),
        planted("scaled: exponential", exponential, 8, 1, active=3, units=1e5),
        Task("corner: hs72", hs72, [(1e-3, 4e5), (1e-3, 3e5), (1e-3, 2e5), (1e-3, 1e5)], 727.6794),
        Task("corner: hs93", hs93, [(0, 100)] * 6, 135.07596),
        planted("corner: quartic", _quartic, 6, 2, box=(0, 1000), equalities=1),
        planted("rotated: ellipsoid", ellipsoid, 10, 3),
        planted("rotated: valley", steep_valley, 8, 4),
        planted("rotated: banana", banana, 10, 5, active=1),
        Task("kinks: worst case", rosen_suzuki_worst_case, [(-10, 10)] * 4, -44),
        planted("kinks: absolute", lambda z: np.abs(z).sum(), 5, 6, active=1),
        planted("optima: rastrigin", rastrigin, 3, 7, active=1, rotate=False),
        planted("optima: wells", wells, 5, 8, active=1),
        Task("failures: cliff", cliff, [(-5, 5)] * 3, 10),
        failing(planted("failures: overload", _quartic, 6, 9), lambda x, c: c.max() > 0.5),
        noisy(planted("noise: added", _quartic, 6, 10), 2e-3),
        printed(planted("noise: six digits", steep_valley, 5, 11), 6),
    ]


def unseen():
    return [
        Task("scaled: spring", coil_spring, [(0.05, 2), (0.25, 1.3), (2, 15)], 12.66523),
        planted("scaled: twelve", exponential, 12, 21, active=4, equalities=1, units=1e4),
        Task("corner: hs64", hs64, [(1e-5, 1e5)] * 3, 6299.842),
        Task("corner: hs71", hs71, [(1, 500)] * 4, 17.014017),
        planted("corner: banana", banana, 4, 22, box=(-1, 300), active=1),
        planted("rotated: cigar", lambda z: z[0] ** 2 + 1e5 * _quartic(z[1:]), 7, 23),
        planted("rotated: valley 15", steep_valley, 15, 24, active=4),
        planted("kinks: maximum", lambda z: np.abs(graded(z, 30)).max(), 6, 25),
        planted("kinks: ridge", lambda z: z[0] ** 2 + 10 * np.linalg.norm(z[1:]), 4, 26, active=1),
        planted("optima: ackley", ackley, 4, 27, active=1),
        planted("optima: wells 8", wells, 8, 28),
        failing(planted("failures: edge", _quartic, 5, 30, active=1), lambda x, c: c[0] > 1e-3),
        noisy(planted("noise: added 10", exponential, 10, 31, active=3), 1e-3),
    ]
