"""Each mistake in a statement gets plain words and the user's line."""

import inspect
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from irs_core import log_det_rate, sinrs, solve
from irs_core.statements.mistakes import doubts
from irs_core.statements.statement import Statement
from irs_core.statements.tracing import trace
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
    "as 'y' shrinks": lambda model: model.minimize(jnp.log(model.real("y", (), 0, 1))),
    "index 3 is outside an axis of length 3": lambda model: model.maximize(abs(model.channel[3, 0])),
    "index 2 is outside": lambda model: model.maximize(x_of(model)[jnp.arange(2) + 1].sum()),
    "index -3 is outside": lambda model: model.maximize(x_of(model).at[-3].set(0).sum()),
    "index 4 is outside": lambda model: model.maximize(jax.vmap(lambda k: abs(model.channel[0, k]))(np.r_[4]).sum()),
    "inside jax.vmap": lambda model: jax.vmap(lambda x: model.at_most("x", x, 1))(x_of(model)),
    "inside jax.vmap, jax.jit": lambda model: jax.jit(lambda: model.real("x"))(),
    "low=0, high=1": lambda model: model.real("x", 0, 1),
    "count must be one number": lambda model: model.beams("w", (4, 2)),
    "must be text": lambda model: model.maximize(*x_of(model)),
    "matrix as channel": lambda model: log_det_rate(model.channel[0], model.beams("w", 1), 1.0),
    "matrix as beams": lambda model: log_det_rate(model.channel, model.beams("w", 1)[:, 0], 1.0),
    "Did you mean maximize": lambda model: model.maximise(1.0),
    "model.problem.noise_w": lambda model: np.log10(model.noise_w),
}


@pytest.mark.parametrize(("words", "statement"), MISTAKES.items(), ids=MISTAKES)
def test_a_mistake_is_explained_with_its_line(words, statement):
    with pytest.raises(ValueError, match=f"test_mistakes.py, line {inspect.getsourcelines(statement)[1]}") as caught:
        solve(unit_problem(0, info=3), objective=statement)
    assert words in str(caught.value).rpartition("`): ")[2]  # the quoted line holds the words too


def test_a_statement_needs_an_objective_and_a_solver_that_takes_it():
    with pytest.raises(ValueError, match="no objective"):
        solve(unit_problem(0), objective=x_of)
    with pytest.raises(ValueError, match='use solver = "general"'):
        solve(unit_problem(0), objective=x_of, solver="alternating")
    with pytest.raises(ValueError, match="the option floor"):
        solve(unit_problem(0), objective=x_of, options={"floor": 1})


def test_a_channel_that_does_not_fit_the_beams_is_explained():
    with pytest.raises(ValueError, match=r"a column for each D2D transmitter.*d2d_pairs = 0"):
        solve(unit_problem(0, pairs=1), objective=lambda model: model.channel @ model.beams("w", 1))


def test_what_the_search_cannot_change_is_named():
    def stepped(model):
        x, y = x_of(model), model.real("y", 2, 0, 1)
        model.at_most("count", (y > 0.5).sum(), 1)
        model.maximize(jnp.round(x).sum() + (y * (y > 0.5)).repeat(np.array([2, 0])).sum())

    found = doubts(trace(Statement.load(stepped), unit_problem(0, elements=2)), "optimized", uses_slopes=True)
    assert len(found) == 3
    assert "the objective depends on 'x' only through steps" in found[0]
    assert "the constraint 'count' depends on 'y' only through steps" in found[1]
    assert "model.channel" in found[2]
    assert not doubts(trace(Statement.load(stepped), unit_problem(0, elements=2)), "none", uses_slopes=False)
