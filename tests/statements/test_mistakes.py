"""Each mistake in a statement gets plain words and the user's line."""

import inspect
import math

import jax.numpy as jnp
import numpy as np
import pytest

from irs_core import sinrs, solve
from support.unit_problems import unit_problem


def x_of(model):
    return model.real("x", 2, 0, 1)


MISTAKES = {
    "Use jax.numpy": lambda model: model.maximize(np.log2(x_of(model)).sum()),
    "the module math": lambda model: model.maximize(math.log(x_of(model)[0])),
    "jnp.where": lambda model: model.maximize(1.0 if x_of(model)[0] > 0 else 0.0),
    "jnp.minimum": lambda model: model.maximize(min(x_of(model))),
    "second objective": lambda model: [model.maximize(x_of(model).sum()), model.minimize(1.0)],
    "is complex": lambda model: model.maximize(model.beams("w", 1).sum()),
    "must be one number": lambda model: model.maximize(x_of(model)),
    "'w' is used twice": lambda model: [model.beams("w", 1), model.shares("w", 2)],
    "'rate' is used twice": lambda model: [model.at_least("rate", 1.0, 0) for _ in range(2)],
    "depends on the variable 'v'": lambda model: [model.beams("v", 1), model.maximize(x_of(model).sum())],
    "must not depend on a variable": lambda model: model.beams("w", 1, power_w=x_of(model)[0]),
    "compared with all the others": lambda model: model.at_most("x", x_of(model)[:, None], np.ones(2)),
    "noise of shape": lambda model: sinrs(abs(model.channel[:2] @ model.beams("w", 2)) ** 2, model.noise_w),
    "the objective is NaN": lambda model: model.maximize(jnp.log(model.real("y", (), -2, -1))),
    "unbounded": lambda model: model.maximize(jnp.log(model.real("y", (), 0, np.inf))),
}


@pytest.mark.parametrize(("words", "statement"), MISTAKES.items(), ids=MISTAKES)
def test_a_mistake_is_explained_with_its_line(words, statement):
    with pytest.raises(ValueError, match=words) as caught:
        solve(unit_problem(0, info=3), objective=statement)
    assert f"test_mistakes.py, line {inspect.getsourcelines(statement)[1]}" in str(caught.value)


def test_a_statement_needs_an_objective_and_a_solver_that_takes_it():
    with pytest.raises(ValueError, match="no objective"):
        solve(unit_problem(0), objective=x_of)
    with pytest.raises(ValueError, match='use solver = "general"'):
        solve(unit_problem(0), objective=x_of, solver="alternating")
    with pytest.raises(ValueError, match="the option floor"):
        solve(unit_problem(0), objective=x_of, options={"floor": 1})
