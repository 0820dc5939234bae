"""The paper's claims, each as checks on one bundled study."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

import polars as pl

from irs_core.units import Reals
from irsexp.analysis.keys import distinct_values, setting_name
from irsexp.analysis.selection import matching
from irsexp.irs.convergence import iterations_to_settle, read_traces
from irsexp.irs.paper.evidence import Check, contrast, gain
from irsexp.irs.paper.samples import Sample, aligned, read_rates, samples_of
from irsexp.store.reading import StoredRun

ABOUT_22_PERCENT = (17.0, 27.0)
MUCH_PERCENT = (10.0, math.inf)

_NOTA, _OTA = ({"protocol": protocol, "phases": "optimized"} for protocol in ("nota", "ota"))
_RANDOM = {"phases": "random"}
_SCHEMES = (_NOTA, _NOTA | _RANDOM, _OTA, _OTA | _RANDOM)
_THRESHOLD = "d2d_rate_min_bps_hz"


class Study:
    """A run of a bundled grid, whose points are asked for by their settings."""

    def __init__(self, run: StoredRun) -> None:
        self.run = run

    def axis(self, key: str) -> list[Any]:
        return sorted(distinct_values(self.run.points, key))

    def name(self, settings: Mapping[str, Any]) -> str:
        return ", ".join(setting_name(self.run.keys[key], value) for key, value in settings.items())

    def rates(self, *sides: Mapping[str, Any]) -> Reals:
        return aligned(*(self._sample(self._rates, side) for side in sides))

    def settling_iterations(self, *sides: Mapping[str, Any]) -> Reals:
        traces = read_traces(self.run)
        counts = pl.Series([iterations_to_settle(trace) for trace in traces["trace"].to_list()], dtype=pl.Int64)
        samples = samples_of(traces.with_columns(value=counts))
        return aligned(*(self._sample(samples, side) for side in sides))

    @cached_property
    def _rates(self) -> Mapping[str, Sample]:
        return read_rates(self.run)

    def _sample(self, samples: Mapping[str, Sample], settings: Mapping[str, Any]) -> Sample:
        points = matching(self.run.points, settings)
        return samples[points[0].point_id] if len(points) == 1 else Sample()


class Claim(NamedTuple):
    text: str
    study: str
    checks: Callable[[Study], list[Check]]


def _trend(key: str, rising: bool, study: Study) -> list[Check]:
    """For each scheme, compare the two ends of the axis."""
    values = study.axis(key)
    better, worse = (values[-1], values[0]) if rising else (values[0], values[-1])
    return [
        contrast(
            f"{study.name(scheme)}: rate at {better:g} minus rate at {worse:g} {study.run.keys[key].unit}".strip(),
            study.rates(scheme | {key: better}, scheme | {key: worse}),
        )
        for scheme in _SCHEMES
    ]


def _largest_nota_gain(study: Study) -> list[Check]:
    gains = [
        gain(
            f"largest gain, at {study.name({'bs_power_dbm': power})}",
            study.rates(_NOTA | {"bs_power_dbm": power}, _NOTA | _RANDOM | {"bs_power_dbm": power}),
            ABOUT_22_PERCENT,
        )
        for power in study.axis("bs_power_dbm")
    ]
    return [max(gains, key=lambda check: -math.inf if check.interval.mean is None else check.interval.mean)]


def _ota_gain(study: Study) -> list[Check]:
    optimized = _OTA | {"bs_power_dbm": 20.0}
    return [gain("gain at 20 dBm", study.rates(optimized, optimized | _RANDOM), MUCH_PERCENT)]


def _ota_converges_faster(study: Study) -> list[Check]:
    return [contrast("N-OTA minus OTA, to settle", study.settling_iterations(_NOTA, _OTA), unit="iterations")]


def _ota_wins_at_low_threshold(study: Study) -> list[Check]:
    return [contrast("OTA minus N-OTA", study.rates(_OTA | {_THRESHOLD: 0.4}, _NOTA | {_THRESHOLD: 0.4}))]


def _ota_loses_at_high_thresholds(study: Study) -> list[Check]:
    return [
        contrast(
            f"N-OTA minus OTA at {rate:g} bps/Hz", study.rates(_NOTA | {_THRESHOLD: rate}, _OTA | {_THRESHOLD: rate})
        )
        for rate in sorted({0.7, *study.axis(_THRESHOLD)})
        if rate >= 0.7
    ]


def _nota_rises_faster(study: Study) -> list[Check]:
    sizes = study.axis("irs_elements")
    sides = [scheme | {"irs_elements": size} for scheme in (_NOTA, _OTA) for size in (sizes[-1], sizes[0])]
    subject = f"N-OTA's rise from {sizes[0]} to {sizes[-1]} elements minus OTA's"
    return [contrast(subject, study.rates(*sides), weights=(1, -1, -1, 1))]


CLAIMS = (
    Claim("The rate rises with BS power", "power", partial(_trend, "bs_power_dbm", True)),
    Claim("The rate rises with the surface's elements, N", "elements", partial(_trend, "irs_elements", True)),
    Claim("The rate rises with the BS antennas, M", "antennas", partial(_trend, "bs_antennas", True)),
    Claim("The rate falls with the D2D threshold", "threshold", partial(_trend, _THRESHOLD, False)),
    Claim("The rate falls with the D2D pairs, K", "pairs", partial(_trend, "d2d_pairs", False)),
    Claim("N-OTA gains up to 22 % over random phases", "power", _largest_nota_gain),
    Claim("OTA gains much over random phases", "power", _ota_gain),
    Claim("OTA converges faster than N-OTA", "convergence", _ota_converges_faster),
    Claim("OTA beats N-OTA at a threshold of 0.4 bps/Hz", "threshold", _ota_wins_at_low_threshold),
    Claim("OTA loses to N-OTA from 0.7 bps/Hz", "threshold", _ota_loses_at_high_thresholds),
    Claim("N-OTA rises faster with N than OTA", "elements", _nota_rises_faster),
)
