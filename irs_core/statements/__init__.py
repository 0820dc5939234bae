"""Problems that are stated as a function of `model`, with `jax.numpy`, in physical units.

    def fair(model):
        w = model.beams("w", model.problem.info_users)
        rates = jnp.log2(1 + sinrs(abs(model.channel @ w) ** 2, model.noise_w))
        model.maximize(jnp.log(rates).sum())

`model.py` is what a statement is given. `tracing.py` runs it once and records its arithmetic as a `Program`, which
`judge.py` runs exactly and the solver `general` differentiates. Importing this package does not import JAX.
"""

from irs_core.statements.helpers import log_det_rate, sinrs, steering_vector

__all__ = ["log_det_rate", "sinrs", "steering_vector"]
