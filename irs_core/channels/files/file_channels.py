"""A set of links from files, as a source of draws."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from irs_core.channels.drawing import Draw, MeanGains
from irs_core.channels.files.links import (
    BS,
    BUILT_IN_ENDS,
    D2D,
    INFO,
    End,
    assemble,
    hop_after,
    is_cascade,
    link_named,
    links_to,
)
from irs_core.channels.files.plausibility import LinkLevel, level_warnings
from irs_core.channels.files.reading import StoredLink, read_links, trial_chunks
from irs_core.channels.files.table import ABSENT, ChannelsTable, LinkFile
from irs_core.channels.keys import NetworkKeys, PropagationKeys, file_key, gain_key
from irs_core.channels.scenario import Scenario
from irs_core.model.problem import Links
from irs_core.units import Complexes, db_from_ratio, power_of, ratio_from_db, watts_from_dbm
from irsexp_base.settings import Fault, InputFaults, Values, flat_values

TOLERANCE = 1e-3  # of a user's amplitude; files of text often keep only four or five digits

_NOISE_KEYS = frozenset({"noise_dbm", "noise_dbm_hz", "bandwidth_hz"})
_NOISE_IN: dict[str, Callable[[float], float]] = {"mW": ratio_from_db, "W": watts_from_dbm}
_DRAWING_KEYS = frozenset(flat_values(PropagationKeys())) - frozenset(flat_values(NetworkKeys()))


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
    """Refuse cascades that cannot be split, because their users do not share one link to the surface."""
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
            raise InputFaults(Fault(("channels", next(iter(cascades))), message))


class Held(NamedTuple):
    """What the files hold of one kind of node."""

    ports: int
    antennas: int | None = None  # of each receiver, if a file has an axis for them

    def used(self, end: End, scenario: Scenario) -> slice | list[int]:
        """Return the ports that a scenario uses: the first nodes, and the first antennas of each."""
        if self.antennas is None or self.antennas == end.antennas(scenario):
            return slice(end.ports(scenario))
        return [
            receiver * self.antennas + antenna
            for receiver in range(end.count(scenario))
            for antenna in range(end.antennas(scenario))
        ]


@dataclass(frozen=True, eq=False)
class FileChannels:
    table: ChannelsTable
    folder: Path
    links: dict[str, StoredLink]
    held: dict[End, Held]

    @classmethod
    def read(cls, table: ChannelsTable, folder: Path) -> Self:
        links = read_links(table, folder)
        channels = cls(table, folder, links, _agreed_sizes(links))
        if channels._cascades:
            check_common_hop({name: links[name] for name in channels._cascades})
        return channels

    def with_files(self, files: Mapping[str, str]) -> Self:
        """Return the set in which these links come from other files. It shares the numbers of the other links."""
        given = {name: setting for name, setting in self.table.links.items() if isinstance(setting, LinkFile)}
        if stray := [name for name in files if name not in given]:
            raise InputFaults(Fault((file_key(stray[0]),), f"give {stray[0]} a table with its axes under [channels]"))
        changed = {name: given[name].model_copy(update={"file": file}) for name, file in files.items()}
        try:
            other = self.read(self.table.model_copy(update=changed), self.folder)
        except InputFaults as error:
            name = next((name for name in files if name in error.key), next(iter(files)))
            raise InputFaults(Fault((file_key(name),), error.problems[0].message)) from None
        same = {name: link for name, link in self.links.items() if link.fingerprint == other.links[name].fingerprint}
        return replace(other, links=other.links | {name: same[name] for name in same.keys() - files.keys()})

    def sizes(self, given: Values) -> dict[str, int]:
        """Return the keys that the files fix, beside those that are `given`.

        Without an axis for a receiver's antennas, the given number of neighbouring rows are one receiver.
        """
        sizes = {}
        for end, (ports, antennas) in self.held.items():
            if end.antennas_key and antennas:
                sizes[end.antennas_key] = antennas
            sizes[end.size_key] = -(-ports // (antennas or given.get(end.antennas_key or "", 1)))
        return sizes

    @property
    def noise_normalized(self) -> str | None:
        return self.table.noise_normalized

    @property
    def absent(self) -> list[str]:
        return [name for name in self.table.links if name not in self.links]

    @property
    def _cascades(self) -> list[str]:
        return [name for name in self.links if is_cascade(name)]

    @property
    def draw_count(self) -> int | None:
        return min((link.draw_count for link in self.links.values() if link.draw_count), default=None)

    @property
    def unused_keys(self) -> frozenset[str]:
        """By dotted name: the keys of geometry and propagation; and the noise, if the files have it built in."""
        groups = {link_named(name).receiver.node for name in self.table.links} - BUILT_IN_ENDS.keys()
        every = flat_values(Scenario.model_validate({"receivers": {name: {} for name in groups}}))
        inner = {key for key in every if key.startswith(("links.", "receivers."))}
        drawing = _DRAWING_KEYS | {key for key in inner if not key.endswith((".count", ".antennas"))}
        return drawing | _NOISE_KEYS if self.noise_normalized else drawing

    def check(self, scenario: Scenario, trials: int) -> None:
        faults = [*self._missing_links(scenario), *self._wrong_sizes(scenario), *self._unsupported(scenario)]
        if scenario.irs_surfaces != 1:
            message = "files describe one surface: remove irs_surfaces and irs_positions_m, and join their elements"
            faults = [Fault(("irs_surfaces",), message)]
        if self.draw_count is not None and trials > self.draw_count:
            name, link = next(item for item in self.links.items() if item[1].draw_count == self.draw_count)
            message = (
                f"{trials} trials need as many draws, but {name} has {self.draw_count}: {link.origin}. "
                f"Ask for at most {self.draw_count}, or correct its axes"
            )
            faults.append(Fault(("trials",), message))
        if faults:
            raise InputFaults(*faults)

    def _missing_links(self, scenario: Scenario) -> list[Fault]:
        named = {*self.links, *self.absent}
        named |= {hop_after(name) for name in named if is_cascade(name)}
        if any(map(is_cascade, named)):
            named.add("bs_to_irs")
        faults = []
        for name, link in links_to(scenario.groups).items():
            if name not in named and 0 not in link.shape(scenario):
                counts = " and ".join(
                    f"{end.size_key} = {end.count(scenario)}" for end in dict.fromkeys(link.ends[::-1])
                )
                given = ", ".join(self.links)
                has_cascade = self._cascades and name.startswith("irs_") and link.receiver != D2D
                name = f"bs_via_{name}" if has_cascade else name
                message = f'{name} is missing, with {counts}; the files give {given}. Add it, or {name} = "{ABSENT}"'
                faults.append(Fault(("channels",), message))
        return faults

    def _wrong_sizes(self, scenario: Scenario) -> list[Fault]:
        faults = []
        for end, (ports, held_antennas) in self.held.items():
            if not (users := _lengths(self.links, end)):
                continue
            origin, antennas = self.links[next(iter(users))].origin, held_antennas or end.antennas(scenario)
            if ports % antennas:
                message = f"is {antennas}, which does not divide the {ports} rows of the {end.noun}: {origin}"
                faults.append(Fault((str(end.antennas_key),), message))
                continue
            each = f" with {antennas} antennas each" if antennas > 1 else ""
            for key, wanted, held, noun in (
                (end.size_key, end.count(scenario), ports // antennas, end.noun + each),
                (end.antennas_key, end.antennas(scenario), antennas, "antennas of each receiver"),
            ):
                if wanted > held or (wanted < held and not self.table.leading_part):
                    remedy = "Remove this key" if end.node in BUILT_IN_ENDS else f"Set it to {held}"
                    message = f"is {wanted}, but the files hold {held} {noun}: {origin}. {remedy}"
                    if wanted < held:
                        message += f", or set leading_part = true in [channels] to use the first {wanted}"
                    faults.append(Fault((str(key),), message))
        return faults

    def _unsupported(self, scenario: Scenario) -> list[Fault]:
        faults = [
            Fault((gain_key(name),), f"no file gives {name}; the files give {', '.join(self.links)}. Remove this key")
            for name in scenario.channels.given_db
            if name not in self.links
        ]
        # A cascaded or a normalised set has lost the strength of each single hop.
        both_hops = "give bs_to_irs and irs_to_info in place of the cascaded link"
        if self._cascades and scenario.csi_error:
            message = f"this key cannot be used with a cascaded link. Remove it, or {both_hops}"
            faults.append(Fault(("csi_error",), message))
        if scenario.surface == "active" and (self._cascades or self.noise_normalized):
            remedy = both_hops if self._cascades else "undo the division with gain_db, in place of noise_normalized"
            message = f"an active surface needs the true strength of the links to and from the surface: {remedy}"
            faults.append(Fault(("surface",), message))
        return faults

    def draw(self, scenario: Scenario, seed: int, trial: int) -> Draw:
        """Trial t is the files' draw t, whatever the seed."""
        if self.draw_count is not None and trial >= self.draw_count:
            raise ValueError(f"the channel files hold {self.draw_count} draws, so there is no trial {trial}")
        trials, given_db = slice(trial, trial + 1), scenario.channels.given_db
        blocks: dict[str, NDArray[Any]] = {}
        gains: dict[str, NDArray[Any]] = {}
        for name, link in self.links.items():
            part = tuple(self.held[end].used(end, scenario) for end in link_named(name).ends)
            blocks[name] = link.draws(trials, given_db.get(name))[0][part]
            gains[name] = link.mean_gains(trials, given_db.get(name))[0][part]
        if cascades := self._cascades:
            blocks |= hops_of({name: blocks.pop(name) for name in cascades})
            gains |= {"bs_to_irs": np.ones(1)} | {hop_after(name): gains.pop(name).mean(-1) for name in cascades}
        direct, to_rx, to_irs = assemble(scenario, blocks, np.complex128)
        mean = MeanGains(*assemble(scenario, gains, np.float64))
        # Every path ends in `direct` or `irs_to_rx`, so scaling these two undoes a division by the noise.
        noise = self._noise_scale(scenario) or 1.0
        return Draw(
            scenario.problem(Links(direct * math.sqrt(noise), to_rx * math.sqrt(noise), to_irs)),
            MeanGains(mean.direct * noise, mean.irs_to_rx * noise, mean.tx_to_irs),
        )

    def _noise_scale(self, scenario: Scenario) -> float | None:
        return _NOISE_IN[self.noise_normalized](scenario.noise_dbm) if self.noise_normalized else None

    def warnings(self, scenario: Scenario) -> list[str]:
        """Say what is hard to believe about these channels, each time with the key that is likely to be wrong."""
        levels, given_db = {}, scenario.channels.given_db
        for name, link in self.links.items():
            gain_db = given_db.get(name, link.gain_db)
            own_gain = f"{gain_key(name)} adds {gain_db:g} dB: a loss is negative" if gain_db > 0 else None
            levels[name] = LinkLevel(
                link.overall_gain(gain_db), link.gain_suspect or own_gain, float(link.path_gain.mean())
            )
        advice = (
            "the files were divided by the noise, as noise_normalized says, and have its unit"
            if self.noise_normalized
            else "the files hold amplitudes with their path loss. If they were divided by the noise, set "
            "noise_normalized under [channels]. If the loss is stored separately, apply it once, "
            "with gain_db or path_gain"
        )
        return level_warnings(levels, scenario, advice, noise_scale=self._noise_scale(scenario)) + [
            f"{name} holds only real numbers: {link.origin}. "
            'If its imaginary parts are stored separately, add imaginary = "...". '
            'If the numbers are phases, add unit = "rad".'
            for name, link in self.links.items()
            if link.seems_real_part
        ]

    def fingerprints(self) -> dict[str, str]:
        named = {f"{name} ({', '.join(link.file_names)})": link.fingerprint for name, link in self.links.items()}
        return named | ({"noise_normalized": self.noise_normalized} if self.noise_normalized else {})

    def describe(self) -> list[str]:
        lines = []
        for name, link in self.links.items():
            draws = f"{link.draw_count} draws" if link.draw_count else "the same in every trial"
            lines.append(f"{name}: {link.origin}; {draws}; mean gain {db_from_ratio(link.overall_gain()):.1f} dB")
        return lines + [f"{name}: {ABSENT}" for name in self.absent]


def _lengths(links: dict[str, StoredLink], end: End) -> dict[str, set[int]]:
    """Return how many nodes of this kind each link has; `d2d_to_d2d` has them at both ends."""
    lengths: dict[str, set[int]] = {}
    for name, stored in links.items():
        for side, length in zip(link_named(name).ends, stored.fading.shape[1:], strict=True):
            if side == end:
                lengths.setdefault(name, set()).add(length)
    return lengths


def _agreed_sizes(links: dict[str, StoredLink]) -> dict[End, Held]:
    sizes, faults = {}, []
    for end in dict.fromkeys([*BUILT_IN_ENDS.values(), *(link_named(name).receiver for name in links)]):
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
            needed = " or ".join(name for name, link in links_to().items() if end in link.ends)
            message = f"no file gives the {end.noun}: add {needed}. The files give {', '.join(links)}"
            faults.append(Fault(("channels",), message))
        antennas = {links[name].user_antennas for name in lengths if end.antennas_key} - {None}
        if len(antennas) > 1:
            message = f"the links disagree on the length of the axis user_antenna of the {end.noun}. Check their axes"
            faults.append(Fault(("channels", next(iter(lengths))), message))
        sizes[end] = Held(max(found, default=0), next(iter(antennas), None))
    if faults:
        raise InputFaults(*faults)
    return sizes
