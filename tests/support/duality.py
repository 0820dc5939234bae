"""The global optimum of max-min beamforming under a total power budget, by uplink–downlink duality."""

import numpy as np


def max_min_rate_bps_hz(channel_rows, power_w, noise_w):
    """Return the best worst-user rate when user k receives `channel_rows[k] @ transmitted`.

    The downlink and its virtual uplink reach the same SINRs with the same total power. In the uplink the best
    receivers are MMSE filters, and scaling each power by 1 / SINR converges to the balanced optimum.
    """
    rows = np.asarray(channel_rows) * np.sqrt(power_w / noise_w)
    shares = np.full(len(rows), 1 / len(rows))
    for _ in range(100_000):
        sinrs = np.array([_uplink_sinr(rows, shares, user) for user in range(len(rows))])
        # For any split of the power, the optimum lies between the least and the greatest SINR.
        if sinrs.max() <= sinrs.min() * (1 + 1e-9):
            return float(np.log2(1 + sinrs.min()))
        shares /= np.sqrt(sinrs)  # half a step: a whole one oscillates when interference dominates
        shares /= shares.sum()
    raise RuntimeError("the uplink powers did not converge")


def _uplink_sinr(rows, shares, user):
    others = np.delete(rows * np.sqrt(shares)[:, None], user, axis=0)
    # The covariance I + othersᴴ·others is RᴴR. Working with R keeps its accuracy at 80 dB.
    root = np.linalg.qr(np.vstack([others, np.eye(rows.shape[1])]), mode="r")
    return shares[user] * np.linalg.norm(np.linalg.solve(root.conj().T, rows[user].conj())) ** 2
