"""A set of links from files, as a source of draws."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from irs_core.channels.drawing import Draw, MeanGains
from irs_core.channels.files.faults import AttachmentError, Fault
from irs_core.channels.files.links import BS, ENDS, INFO, LINKS, End, assemble
from irs_core.channels.files.stored_link import StoredLink, read_link
from irs_core.channels.files.table import ABSENT, ChannelsTable, LinkFile
from irs_core.channels.scenario import Scenario
from irs_core.model.entries import OPTIONAL_NAMES
from irs_core.model.problem import Links, Problem
from irs_core.units import db_from_ratio, power_of, ratio_from_db, watts_from_dbm

_NOISE_KEYS = frozenset({"noise_dbm", "noise_dbm_hz", "bandwidth_hz"})
_NOISE_IN: dict[str, Callable[[float], float]] = {"mW": ratio_from_db, "W": watts_from_dbm}
_SIZE_KEYS = frozenset(end.size_key for end in ENDS.values())
_KEYS_IN_USE = frozenset({"preset", "csi_error", *Problem.scalar_names(), *OPTIONAL_NAMES, *_NOISE_KEYS, *_SIZE_KEYS})


@dataclass(frozen=True, eq=False)
class FileChannels:
    links: dict[str, StoredLink]
    absent: tuple[str, ...]
    sizes: dict[str, int]
    noise_normalized: str | None
    leading_part: bool

    @classmethod
    def read(cls, table: ChannelsTable, folder: Path) -> Self:
        links, faults = {}, []
        for name, setting in table.links.items():
            try:
                if isinstance(setting, LinkFile):
                    links[name] = read_link(LINKS[name], setting, folder)
            except ValueError as error:
                faults.append(Fault(("channels", name), str(error)))
        if faults:
            raise AttachmentError(*faults)
        absent = tuple(name for name in table.links if name not in links)
        return cls(links, absent, _agreed_sizes(links), table.noise_normalized, table.leading_part)

    @property
    def draw_count(self) -> int | None:
        return min((link.draw_count for link in self.links.values() if link.draw_count), default=None)

    @property
    def unused_keys(self) -> frozenset[str]:
        """The keys of geometry and propagation; and the noise, if the files have it built in."""
        unused = frozenset(Scenario.model_fields) - _KEYS_IN_USE
        return unused | _NOISE_KEYS if self.noise_normalized else unused

    def check(self, scenario: Scenario, trials: int) -> None:
        faults = [*self._missing_links(scenario), *self._wrong_sizes(scenario)]
        if scenario.irs_surfaces != 1:
            message = "files describe one surface: remove irs_surfaces and irs_positions_m, and join their elements"
            faults = [Fault(("irs_surfaces",), message)]
        if self.draw_count is not None and trials > self.draw_count:
            name, link = next(item for item in self.links.items() if item[1].draw_count == self.draw_count)
            message = (
                f"{trials} trials need as many draws, but {name} has {self.draw_count}: {link.origin}. "
                f"Ask for at most {self.draw_count}, or mend its axes"
            )
            faults.append(Fault(("trials",), message))
        if faults:
            raise AttachmentError(*faults)

    def _missing_links(self, scenario: Scenario) -> list[Fault]:
        faults = []
        for name, link in LINKS.items():
            if name not in self.links and name not in self.absent and 0 not in link.shape(scenario):
                ends = dict.fromkeys((link.transmitter, link.receiver))
                counts = " and ".join(f"{end.size_key} = {end.count(scenario)}" for end in ends)
                given = ", ".join(self.links)
                message = f'{name} is missing, with {counts}; the files give {given}. Add it, or {name} = "{ABSENT}"'
                faults.append(Fault(("channels",), message))
        return faults

    def _wrong_sizes(self, scenario: Scenario) -> list[Fault]:
        faults = []
        for end in ENDS.values():
            wanted, held, users = end.count(scenario), self.sizes[end.size_key], _lengths(self.links, end)
            if users and (wanted > held or (wanted < held and not self.leading_part)):
                remedy = f", or set leading_part = true in [channels] to use the first {wanted}" * (wanted < held)
                origin = self.links[next(iter(users))].origin
                message = f"is {wanted}, but the files hold {held} {end.noun}: {origin}. Remove this key{remedy}"
                faults.append(Fault((end.size_key,), message))
        return faults

    def draw(self, scenario: Scenario, seed: int, trial: int) -> Draw:
        """Trial t is the files' draw t, whatever the seed."""
        if self.draw_count is not None and trial >= self.draw_count:
            raise ValueError(f"the channel files hold {self.draw_count} draws, so there is no trial {trial}")

        def part(name: str, stack: NDArray[Any]) -> NDArray[Any]:
            rows, columns = LINKS[name].shape(scenario)
            return stack[trial if len(stack) > 1 else 0, :rows, :columns]

        direct, to_rx, to_irs = assemble(
            scenario, {name: part(name, link.draws) for name, link in self.links.items()}, np.complex128
        )
        gains = MeanGains(
            *assemble(scenario, {name: part(name, link.mean_gains) for name, link in self.links.items()}, np.float64)
        )
        # Every path ends in `direct` or `irs_to_rx`, so scaling these two undoes a division by the noise.
        noise = _NOISE_IN[self.noise_normalized](scenario.noise_dbm) if self.noise_normalized else 1.0
        return Draw(
            scenario.problem(Links(direct * math.sqrt(noise), to_rx * math.sqrt(noise), to_irs)),
            MeanGains(gains.direct * noise, gains.irs_to_rx * noise, gains.tx_to_irs),
        )

    def fingerprints(self) -> dict[str, str]:
        named = {f"{name} ({', '.join(link.file_names)})": link.fingerprint() for name, link in self.links.items()}
        return named | ({"noise_normalized": self.noise_normalized} if self.noise_normalized else {})

    def describe(self) -> list[str]:
        lines = []
        for name, link in self.links.items():
            gain_db = db_from_ratio(float(power_of(link.draws).mean()))
            draws = f"{link.draw_count} draws" if link.draw_count else "the same in every trial"
            lines.append(f"{name}: {link.origin}; {draws}; mean gain {gain_db:.1f} dB")
        return lines + [f"{name}: {ABSENT}" for name in self.absent]


def _lengths(links: dict[str, StoredLink], end: End) -> dict[str, set[int]]:
    """Return how many nodes of this kind each link has; `d2d_to_d2d` has them at both ends."""
    lengths: dict[str, set[int]] = {}
    for name, stored in links.items():
        for side, length in zip((LINKS[name].receiver, LINKS[name].transmitter), stored.draws.shape[1:], strict=True):
            if side is end:
                lengths.setdefault(name, set()).add(length)
    return lengths


def _agreed_sizes(links: dict[str, StoredLink]) -> dict[str, int]:
    sizes, faults = {}, []
    for end in ENDS.values():
        lengths = _lengths(links, end)
        found = set().union(*lengths.values())
        if len(found) > 1:
            accounts = "; ".join(
                f"{name} has {' and '.join(map(str, sorted(counts)))} ({links[name].origin})"
                for name, counts in lengths.items()
            )
            message = f"the links disagree on the number of {end.noun}: {accounts}. Check the order of their axes"
            faults.append(Fault(("channels", next(iter(lengths))), message))
        elif not found and end in (BS, INFO):
            needed = " or ".join(name for name, link in LINKS.items() if end in (link.receiver, link.transmitter))
            message = f"no file gives the {end.noun}: add {needed}. The files give {', '.join(links)}"
            faults.append(Fault(("channels",), message))
        sizes[end.size_key] = max(found, default=0)
    if faults:
        raise AttachmentError(*faults)
    return sizes
