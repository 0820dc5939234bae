"""Notices channels that no radio link has: the usual signs of a wrong unit, sign or normalisation."""

from collections.abc import Mapping
from typing import NamedTuple

from irs_core.channels.scenario import Scenario
from irs_core.units import db_from_ratio

AMPLIFYING_DB = 6.0  # not 0: fading without path loss has a mean gain of about 0 dB
HIGHEST_PATH_GAIN_DB = 20.0  # antennas may explain less
HIGHEST_SNR_DB = 90.0
LOWEST_SNR_DB = -40.0
# A user less than a metre from the base station is plausible only in a study that scales the noise to match.
NEAR_GAIN_DB, NEAR_SNR_DB = -25.0, 60.0


class LinkLevel(NamedTuple):
    mean_gain: float
    suspect: str | None = None  # a key of this link that raises its gain, and how to mend it
    path_gain: float = 1.0  # the part of the mean gain that a file calls path loss


def level_warnings(
    levels: Mapping[str, LinkLevel], scenario: Scenario, advice: str, *, noise_scale: float | None = None
) -> list[str]:
    """Return a warning for each level that is hard to believe.

    `advice` follows "check that". `noise_scale` multiplies every path of a set that was divided by the noise.
    """
    warnings = []
    # In a set that was divided by the noise, any link may carry the division.
    allowance_db = max(-db_from_ratio(noise_scale), 0) if noise_scale else 0
    for name, level in levels.items():
        if (gain_db := db_from_ratio(level.mean_gain)) > AMPLIFYING_DB + allowance_db:
            remedy = level.suspect or f"Check that {advice}"
            warnings.append(f"{name} makes the signal stronger: its mean gain is {gain_db:+.1f} dB. {remedy}.")
        elif db_from_ratio(level.path_gain) > HIGHEST_PATH_GAIN_DB + allowance_db:
            warnings.append(f"the path loss of {name} makes the signal stronger. {level.suspect}.")
    if warnings:
        return warnings
    mean_db, best_db = (db_from_ratio(gain * (noise_scale or 1)) for gain in _user_gains(levels, scenario))
    budget_db = scenario.bs_power_dbm - scenario.noise_dbm
    snr_db = mean_db + budget_db
    if snr_db > HIGHEST_SNR_DB or (snr_db > NEAR_SNR_DB and mean_db > NEAR_GAIN_DB):
        problem = (
            f"the information users' mean signal-to-noise ratio is {snr_db:.0f} dB, "
            "which is too high for a real network"
        )
    elif best_db + budget_db < LOWEST_SNR_DB:
        problem = f"the information users' signal-to-noise ratio is at best {best_db + budget_db:.0f} dB"
    else:
        return []
    suspects = [level.suspect for level in levels.values() if level.suspect and snr_db > 0]
    return [
        f"{problem}. {''.join(f'{each}. ' for each in suspects)}Check bs_power_dbm and noise_dbm, and that {advice}."
    ]


def _user_gains(levels: Mapping[str, LinkLevel], scenario: Scenario) -> tuple[float, float]:
    """Return g_d + N·g_c, for one antenna and random phases; and M·(√g_d + N·√g_c)², with everything in phase.

    g_d is the mean gain of the direct link, and g_c that of the path through one element.
    """

    def gain(name: str) -> float:
        return levels[name].mean_gain if name in levels else 0.0

    direct, cascade = gain("bs_to_info"), gain("bs_via_irs_to_info") + gain("bs_to_irs") * gain("irs_to_info")
    elements = scenario.total_elements
    return direct + elements * cascade, scenario.bs_antennas * (direct**0.5 + elements * cascade**0.5) ** 2
