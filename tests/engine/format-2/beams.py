import numpy as np

from irs_core import Design


def solve(problem, theta, loading=0.0):
    h = problem.channel(theta)
    gram = h @ h.conj().T
    w = h.conj().T @ np.linalg.inv(gram + loading * np.trace(gram).real * np.eye(len(h)))
    w *= np.sqrt(problem.bs_power_w) / np.linalg.norm(w)
    return Design(w=w, v=[], p=[], t=[1, 0], theta=theta, extras={"condition": np.linalg.cond(h)})
