import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from ray_alga.problem.definition import define


def read(returned, **arguments):
    return define([(0, 9)], **arguments)[1].read((2.0,), returned)


@pytest.mark.parametrize(
    ("returned", "expected"),
    [
        (1, (1, (), ())),
        (np.float32(1), (1, (), ())),
        (np.array([1.0]), (1, (), ())),
        ({"mass": 1}, (1, (), ())),
        ((np.array([[1]]), 2), (1, (2,), ())),
        ((1, None, np.float64(3)), (1, (), (3,))),
        ([1, [2, np.array([3, 4])], []], (1, (2, 3, 4), ())),
    ],
)
def test_accepted_forms(returned, expected):
    assert read(returned)[:3] == expected


@pytest.mark.parametrize(
    ("returned", "status", "message"),
    [
        (np.nan, "nan", "objective"),
        ((1, [np.inf]), "nan", "constraint"),
        (None, "nan", "returned None"),
        (ValueError("mesh"), "error", "ValueError: mesh"),
        (TimeoutError(), "timeout", "TimeoutError"),
        ("1.5", "invalid", "real numbers"),
        (1j, "invalid", "real numbers"),
        (np.ones(3), "invalid", "one number, not 3"),
        ((1, 2, 3, 4), "invalid", "4 items"),
        ({"a": 1, "b": 2}, "invalid", "objective='name'"),
    ],
)
def test_failures_have_a_cause(returned, status, message):
    outcome = read(returned)
    assert (outcome.status, message in outcome.error) == (status, True)


def test_a_mistyped_output_gets_a_suggestion():
    assert "Did you mean 'stress'" in read({"stress": 1}, constraints="stres <= 1").error


def test_strings_on_outputs():
    returned = {"mass": 4, "u": np.array([1, -3]), "note": "fine", "mesh": object()}
    outcome = read(returned, objective="mass / 2", constraints=["-2 <= u <= x[0]", "mass == 5"])
    assert outcome[:3] == (2, (-3, 1, -1, -5), (-1,))
    assert outcome.outputs == {"mass": 4, "u": [1, -3], "note": "fine"}


def test_scipys_forms_have_scipys_meaning():
    constraints = [
        {"type": "ineq", "fun": lambda x, least: x[0] - least, "args": (5,)},
        {"type": "eq", "fun": lambda x: x[0]},
        NonlinearConstraint(lambda x: [x[0], 10 * x[0], 7], [1, -np.inf, 4], [8, 15, 4]),
    ]
    assert read((0, [9]), constraints=constraints)[1:3] == ((9, 3, -1, -6, 5), (2, 3))
