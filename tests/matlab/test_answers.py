"""Known answers, the arguments' order and the outputs."""

import numpy as np
import pytest

from ray_alga import InputError, RunError, ga
from tests.matlab.problems import CAM, CAM_OPTIMUM, Counted, bowl, cam, quick, rastrigin


def test_cam_with_the_defaults(capsys):
    x, fval, exitflag, output, population, scores = ga(*CAM, {"Seed": 1})
    assert x == pytest.approx(CAM_OPTIMUM, abs=3e-3)
    assert 13573.44 <= fval <= 13578.19  # the lower end is what ConstraintTolerance allows
    assert fval == cam(x)
    assert exitflag == 1
    assert output.problemtype == output["problemtype"] == "nonlinearconstr"
    assert output.maxconstraint <= 1e-3
    assert output.funccount == len(output.result.history)
    assert output.generations >= 1
    assert output.hybridflag is None
    assert population.shape == (50, 2)
    assert scores.tolist() == [cam(member) for member in population]
    assert capsys.readouterr().out == f"{output.message}\n"


def test_cam_at_a_tight_tolerance_has_the_known_multipliers():
    solution = ga(*CAM, {"Seed": 1, "TolCon": 1e-8, "max_evals": 200})
    assert solution.x == pytest.approx(CAM_OPTIMUM, abs=1e-5)
    assert solution.fval == pytest.approx(13578.180, abs=0.01)
    assert solution.output.result.multipliers.ineq == pytest.approx([2420.6, 2309.7], rel=0.01)


@pytest.mark.parametrize("algorithm", ["auglag", "penalty"])
def test_cam_without_refinement(algorithm):
    solution = ga(*CAM, {"Seed": 1, "Refine": False, "NonlinearConstraintAlgorithm": algorithm})
    assert solution.fval == pytest.approx(13578.18, rel=1e-3)
    assert solution.exitflag > 0


@pytest.mark.parametrize("options", [{"Refine": False}, {"max_evals": 600}])
def test_rastrigin_with_an_integer(options):
    lb, ub = [5 * np.pi, -20 * np.pi], [20 * np.pi, -4 * np.pi]
    solution = ga(rastrigin, 2, [], [], [], [], lb, ub, [], [0], {"Seed": 1, **options})
    assert solution.x == pytest.approx([16, -12.9325], abs=1e-3)
    assert solution.fval == pytest.approx(424.1355, abs=1e-3)
    assert solution.output.problemtype == "integerconstraints"


def test_integers_combine_with_a_nonlinear_equality():
    options = {"Refine": True, "max_evals": 300, "TolCon": 1e-6}
    solution = quick(nonlcon=lambda x: ([], x[0] * x[1] - 5), intcon=0, options=options)
    assert solution.x == pytest.approx([2, 2.5], abs=1e-4)


@pytest.mark.parametrize("scheme", [{}, {"CrossoverFraction": 0.7}])
def test_every_point_keeps_the_linear_constraints(scheme):
    fun = Counted()
    options = {"Seed": 1, "Refine": False, **scheme}
    solution = ga(fun, 3, [1, 1, 0], 1, [[0, 0, 2]], [[1]], np.zeros((3, 1)), options=options)
    points = np.array(fun.points)
    assert (points[:, 0] + points[:, 1] <= 1 + 1e-9).all() and (points >= 0).all()
    assert points[:, 2] == pytest.approx(0.5, abs=1e-9)
    assert solution.x == pytest.approx([0.5, 0.5, 0.5], abs=0.02)
    assert solution.output.problemtype == "linearconstraints"


def test_every_way_to_give_the_arguments_makes_the_same_run():
    options = {"Seed": 3, "Refine": False, "MaxGenerations": 3}
    empties = ([], None, (), np.zeros((0, 0)))
    runs = [ga(bowl, 2, *[empty] * 8, options) for empty in empties]
    runs += [
        ga(bowl, 2.0, options=options),
        ga(bowl, 2, options),
        ga(bowl, 2, *[[]] * 7, options),
        ga([lambda x, centre: np.sum((x - centre) ** 2), 1], 2, options=options),
        ga({"fitnessfcn": bowl, "nvars": 2, "Aineq": [], "solver": "ga", "options": options}),
    ]
    assert {tuple(run.x) for run in runs} == {tuple(runs[0].x)}
    assert runs[0].output.problemtype == "unconstrained"


def test_each_function_is_called_once_for_a_point_with_its_own_copy():
    def spoiling(x):
        value, x[:] = bowl(x), np.nan
        return value

    fun, nonlcon = Counted(spoiling), Counted(lambda x: (x[0] - 0.5, None))
    solution = quick(fun, nonlcon=nonlcon, options={"MaxGenerations": 2})
    assert np.array_equal(fun.points, nonlcon.points)
    assert len({tuple(x) for x in fun.points}) == len(fun.points) == solution.output.funccount


def test_fun_may_return_the_constraints_itself():
    assert quick(lambda x: (bowl(x), [x[0]])).x == pytest.approx([0, 1], abs=0.02)


def test_rngstate_and_the_global_seed_repeat_a_run():
    options = {"Seed": None, "MaxGenerations": 3}
    np.random.seed(7)
    first, second = quick(options=options), quick(options=options)
    np.random.seed(7)
    assert quick(options=options).fval == first.fval != second.fval
    assert quick(options=options | {"Seed": second.output.rngstate}).fval == second.fval


@pytest.mark.parametrize(
    ("slots", "message"),
    [
        ({"nvars": 2.5}, "nvars is 2.5"),
        ({"nvars": 0}, "nvars is 0"),
        ({"A": [[1, 1]]}, "Only one of A and b"),
        ({"A": [[1, 1, 1]], "b": [1]}, "A has the shape .* 2 columns"),
        ({"Aeq": [[1, 1]], "beq": [1, 2]}, "Aeq has 1 rows, but beq has 2"),
        ({"A": [[1, 1], [1]], "b": [1, 2]}, "rows of equal length"),
        ({"A": [[1, 0], [-1, 0]], "b": [0, -1]}, "'A·x <= b'. They are infeasible"),
        ({"lb": [0, 0, 0]}, "lb has 3 values for 2 variables"),
        ({"ub": [1, np.nan]}, "ub is"),
        ({"intcon": [2]}, "counted from 0 to 1"),
        ({"intcon": [True, False]}, "by their index"),
        ({"nonlcon": "constraints"}, "nonlcon is"),
    ],
)
def test_wrong_arguments_cost_no_simulation(slots, message):
    with pytest.raises(InputError, match=message):
        quick(fun := Counted(), **slots)
    assert not fun.points


def test_a_nonlcon_that_returns_c_alone_is_refused_at_once():
    with pytest.raises(InputError, match=r"Return the pair \(c, ceq\)"):
        quick(fun := Counted(), nonlcon=lambda x: x - 1)
    assert len(fun.points) == 1


def test_a_function_that_always_fails_shows_its_error():
    with pytest.raises(RunError, match="ZeroDivisionError"):
        quick(lambda x: 1 / 0)
