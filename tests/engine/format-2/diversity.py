def trial(rng, snr_db, branches):
    gains = rng.exponential(size=branches) * 10 ** (snr_db / 10)
    return {"gain": gains.max(), "outage": gains.max() < 1, "gains": gains, "best": f"branch {gains.argmax()}"}
