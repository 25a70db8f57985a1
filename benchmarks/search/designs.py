"""Engineering designs from the literature, with their best known values."""

import numpy as np

from benchmarks.search.task import Task
from configs import ten_bar_truss
from ray_alga import Discrete, Integer


def pressure_vessel(x):
    shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += shell**2 * (3.1661 * length + 19.84 * radius)
    volume = np.pi * radius**2 * (length + 4 * radius / 3)
    return cost, [0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume]


def speed_reducer(x):
    face, module, teeth, length1, length2, shaft1, shaft2 = x
    pitch = module * teeth
    weight = 0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    weight += 7.4777 * (shaft1**3 + shaft2**3) - 1.508 * face * (shaft1**2 + shaft2**2)
    weight += 0.7854 * (length1 * shaft1**2 + length2 * shaft2**2)
    ratios = [
        27 / (face * module * pitch),
        397.5 / (face * pitch**2),
        1.93 * length1**3 / (pitch * shaft1**4),
        1.93 * length2**3 / (pitch * shaft2**4),
        np.sqrt((745 * length1 / pitch) ** 2 + 16.9e6) / (110 * shaft1**3),
        np.sqrt((745 * length2 / pitch) ** 2 + 157.5e6) / (85 * shaft2**3),
        pitch / 40,
        5 * module / face,
        face / (12 * module),
        (1.5 * shaft1 + 1.9) / length1,
        (1.1 * shaft2 + 1.9) / length2,
    ]
    return weight, np.array(ratios) - 1


def stepped_cantilever(x, stressed=None):
    """A beam of 500 cm under 50 kN at its tip, with a (width, height) for each step."""
    widths, heights = x[::2], x[1::2]
    step = 500 / len(widths)
    arms = 500 - step * np.arange(len(widths))
    stress = 6 * 50_000 * arms / (widths * heights**2)
    deflection = (
        50_000 / (3 * 2e7) * np.sum((arms**3 - (arms - step) ** 3) * 12 / (widths * heights**3))
    )
    limits = [*(stress[:stressed] / 14_000 - 1), deflection / 2.7 - 1, *(heights - 20 * widths)]
    return step * widths @ heights, limits


def welded_beam(x):
    weld, length, height, width = x
    direct = 6000 / (np.sqrt(2) * weld * length)
    radius = np.hypot(length, weld + height) / 2
    polar = 2 * np.sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    torsion = 6000 * (14 + length / 2) * radius / polar
    shear = np.sqrt(direct**2 + direct * torsion * length / radius + torsion**2)
    buckling = 4.013 * 30e6 * height * width**3 / 6 / 14**2 * (1 - height / 28 * np.sqrt(30 / 48))
    bending, deflection = 504_000 / (width * height**2), 2.1952 / (height**3 * width)
    cost = 1.10471 * weld**2 * length + 0.04811 * height * width * (14 + length)
    return cost, [
        shear - 13_600,
        bending - 30_000,
        weld - width,
        deflection - 0.25,
        6000 - buckling,
    ]


def coil_spring(x):
    """The weight is in thousandths, so that the gap to the optimum is a relative one."""
    wire, coil, turns = x
    shear = (4 * coil**2 - wire * coil) / (12_566 * (coil * wire**3 - wire**4)) + 1 / (
        5108 * wire**2
    )
    limits = [
        1 - coil**3 * turns / (71_785 * wire**4),
        shear - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]
    return 1000 * (turns + 2) * coil * wire**2, limits


_WIDTHS, _HEIGHTS = Discrete([2.4, 2.6, 2.8, 3.1]), Discrete([45, 50, 55, 60])
_REDUCER = [(2.6, 3.6), (0.7, 0.8), Integer(17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)]
_STEPS = [Integer(1, 5), Integer(30, 65), *[_WIDTHS, _HEIGHTS] * 2, *[(1, 5), (30, 65)] * 2]


def mixed():
    return [
        Task("pressure vessel", pressure_vessel, [Integer(1, 99)] * 2 + [(10, 200)] * 2, 6059.714),
        Task("speed reducer", speed_reducer, _REDUCER, 2994.471),
        Task("stepped cantilever", stepped_cantilever, _STEPS, 64_578.19),
    ]


def truss():
    def function(areas):
        outputs = ten_bar_truss.simulate({f"a{i + 1}": area for i, area in enumerate(areas)})
        stress, moved = np.asarray(outputs["stress"]), np.asarray(outputs["displacement"])
        return outputs["weight"], [*(stress - 25), *(-25 - stress), *(moved - 2), *(-2 - moved)]

    return [Task("ten-bar truss", function, [(0.1, 35)] * 10, 5060.85)]


def large_cantilever():
    """120 variables and 70 constraints, to time the search. Its optimum is not needed."""
    return Task("cantilever", lambda x: stepped_cantilever(x, 9), [(1, 5), (5, 100)] * 60, -np.inf)
