"""Splits cascaded channels into the two hops that a `Problem` has."""

from collections.abc import Mapping

import numpy as np

from irs_core.channels.files.faults import AttachmentError, Fault
from irs_core.channels.files.links import hop_after
from irs_core.channels.files.stored_link import StoredLink, trial_chunks
from irs_core.units import Complexes, power_of

TOLERANCE = 1e-3  # of a user's amplitude; files of text often keep only four or five digits


def split(cascade: Complexes) -> tuple[Complexes, Complexes]:
    """Return h (..., R, N) and G (..., N, M) with C[r, n, m] = h[r, n]·G[n, m], for C of shape (..., R, N, M).

    G[n] is the row C[r, n] of the strongest receiver, scaled to a mean power of 1, and
    h[r, n] = Σₘ C[r, n, m]·conj(G[n, m]) / M. Any other split gives the same H(θ).
    """
    powers = power_of(cascade).mean(-1, keepdims=True)
    strongest = powers.argmax(-3, keepdims=True)
    amplitude = np.sqrt(np.take_along_axis(powers, strongest, -3))
    to_irs = np.take_along_axis(cascade, strongest, -3) / np.where(amplitude > 0, amplitude, 1)
    return (cascade * to_irs.conj()).mean(-1), to_irs[..., 0, :, :]


def hops_of(cascades: Mapping[str, Complexes]) -> dict[str, Complexes]:
    """Return `bs_to_irs` and the links from the surface, from one trial's cascaded links."""
    from_irs, to_irs = split(np.concatenate(list(cascades.values())))
    edges = np.cumsum([len(cascade) for cascade in cascades.values()])[:-1]
    return {"bs_to_irs": to_irs, **dict(zip(map(hop_after, cascades), np.split(from_irs, edges), strict=True))}


def check_common_hop(cascades: Mapping[str, StoredLink]) -> None:
    """All users must share one link from the base station to the surface; otherwise no split exists."""
    links = list(cascades.values())
    count = min((link.draw_count for link in links if link.draw_count), default=1)
    for trials in trial_chunks(count, sum(link.fading[0].size for link in links)):
        shape = (trials.stop - trials.start,)
        cascade = np.concatenate(
            [np.broadcast_to(link.draws(trials), shape + link.fading.shape[1:]) for link in links], axis=1
        )
        from_irs, to_irs = split(cascade)
        misfit = power_of(cascade - from_irs[..., None] * to_irs[:, None]).sum((2, 3))
        shares = np.sqrt(misfit / np.maximum(power_of(cascade).sum((2, 3)), np.finfo(float).tiny)).max(1)
        if shares.max() > TOLERANCE:
            first = int((shares > TOLERANCE).argmax())
            message = (
                f"the users' matrices are not diag(h_k)·G with one G for all: trial {trials.start + first} is "
                f"{shares[first]:.1%} away from that form ({links[0].origin}). Check the order of its axes. "
                "Estimates with noise do not have this form: use the true channels, or one user with select"
            )
            raise AttachmentError(Fault(("channels", next(iter(cascades))), message))
