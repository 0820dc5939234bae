"""What `irsexp check` says of a grid's networks: each in words, its link budget, and what the bounds rule out."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from irs_core.channels.geometry import Area, areas_of, draw_layout
from irs_core.channels.keys import groups_in_area, position_matters
from irs_core.channels.laws import Law, Node, link_kinds
from irs_core.channels.scenario import Scenario
from irs_core.model.phases import equal_theta
from irs_core.model.problem import Problem
from irs_core.solvers.solution import Search
from irs_core.solving import solve_with
from irs_core.statements.statement import is_stated
from irs_core.streams import Streams
from irs_core.units import Reals, db_from_ratio, dbm_from_watts, power_of, watts_from_dbm
from irsexp.errors import InputError
from irsexp.grid import Grid
from irsexp.irs.presets import departure_lines
from irsexp.notes import counted
from irsexp.text import MISSING, printable, table_lines, value_text
from irsexp_base.settings import flat_values
from irsexp_base.trial import Status
from irsexp_tasks.irs.network import NetworkTask
from irsexp_tasks.irs.task import IrsTask
from irsexp_tasks.point import Point
from irsexp_tasks.user_code.shipping import UserCodeError

_MAX_LISTED_POSITIONS = 4
_GROUP_NOUNS = {"info": "information user", "energy": "energy user"}


def sections(grid: Grid) -> Iterator[list[str]]:
    """Give each part as lines of text, as soon as it is known."""
    for section in (presets, networks, statements, feasibility):
        try:
            yield section(grid)
        except (UserCodeError, ValueError) as error:
            if grid.task.inputs.channels is None:
                raise
            raise InputError(f"{grid.path}: channels: a draw failed: {printable(str(error))}") from None


def node_lines(scenario: Scenario) -> list[str]:
    """Say who stands where. A position on which no link depends is left out."""
    values, layout = flat_values(scenario), draw_layout(scenario, Streams(0, 0))

    def at(node: Node, positions: Iterable[Iterable[float]]) -> str:
        return f" at {_positions(positions)}" if position_matters(values, node) else ""

    def users(node: Node, fixed: object, positions: Iterable[Iterable[float]]) -> str:
        return at(node, positions) if fixed else " in the area" if position_matters(values, node) else ""

    array = _antennas(scenario.bs_antennas, scenario.bs_axis, scenario.bs_spacing_wavelengths)
    lines = [f"Base station{at('bs', layout.bs)}: {array}"]
    if scenario.total_elements:
        surfaces = "Surface" if scenario.irs_surfaces == 1 else f"{scenario.irs_surfaces} surfaces"
        correlation = ", with sinc correlation" if scenario.has_correlated_fading else ""
        lines.append(f"{surfaces}{at('irs', layout.surfaces)}: {_elements(scenario)}{correlation}")
    for name, count, antennas in scenario.groups.values():
        if count and name != "d2d":
            who = counted(count, _GROUP_NOUNS.get(name, "receiver")) + ("" if name in _GROUP_NOUNS else f" `{name}`")
            line = who + users(name, name not in groups_in_area(values), layout.groups[name])
            if antennas > 1:
                axis, spacing = (values[f"receivers.{name}.{key}"] for key in ("axis", "spacing_wavelengths"))
                line += f": {_antennas(antennas, axis, spacing)}"
            lines.append(line)
    if scenario.d2d_pairs:
        senders = users("d2d", scenario.d2d_tx_positions_m, layout.d2d_transmitters)
        partners = users("d2d", scenario.d2d_rx_positions_m, layout.groups["d2d"])
        if scenario.d2d_rx_positions_m is None and scenario.d2d_placement == "nearby":
            partners = f" {scenario.d2d_distance_min_m:g} to {scenario.d2d_distance_max_m:g} m from them"
        places = f": transmitters{senders}, receivers{partners}" if senders else ""
        lines.append(counted(scenario.d2d_pairs, "D2D pair") + places)
    sharing: dict[Area, list[Node]] = defaultdict(list)
    for group, area in areas_of(scenario).items():
        if group in groups_in_area(values) and position_matters(values, group):
            sharing[area].append(group)
    for area, groups in sharing.items():
        whose = f" of {' and '.join(f'`{group}`' for group in groups)}" if len(sharing) > 1 else ""
        centre = _positions([(*area.center_m, area.height_m)])
        lines.append(f"The area{whose} is {_area(area)}, with its centre at {centre}")
    return lines


def hardware_lines(scenario: Scenario) -> list[str]:
    lines = [f"Surface hardware: {_surface_hardware(scenario)}"] if scenario.total_elements else []
    if scenario.energy_users and scenario.harvester == "linear":
        lines.append(f"Harvester: linear, with the efficiency {scenario.harvest_efficiency:g}")
    elif scenario.energy_users:
        lines.append(
            f"Harvester: logistic, steepest at an input of {scenario.harvest_midpoint_w:g} W "
            f"and saturating at {scenario.harvest_saturation_w:g} W"
        )
    return lines


def link_lines(scenario: Scenario) -> list[str]:
    values = flat_values(scenario)
    laws = {link.name: link.law(values) for link in link_kinds(scenario.groups) if link.exists(values)}
    rows = [[name, _loss(law), _fading(law)] for name, law in laws.items()]
    return table_lines("Links", ["link", "mean loss in dB, at d metres", "fading"], rows, 3)


def _antennas(count: int, axis: str, spacing_wavelengths: float) -> str:
    shape = f" along {axis}, {spacing_wavelengths:g} wavelengths apart"
    return counted(count, "antenna") + (shape if count > 1 else "")


def _elements(scenario: Scenario) -> str:
    elements, rows = scenario.irs_elements, scenario.irs_row_count
    if elements == 1:
        return "1 element"
    shape = f"{elements} elements along {scenario.irs_axis}"
    if scenario.irs_plane:
        shape = f"{counted(rows, 'row')} of {counted(elements // rows, 'element')} in the {scenario.irs_plane} plane"
    return f"{shape}, {scenario.irs_spacing_wavelengths:g} wavelengths apart"


def _surface_hardware(scenario: Scenario) -> str:
    surface = scenario.problem_keywords()["surface"]
    if not (surface.transmits or surface.transmitting_receivers):
        return str(surface.describe())
    behind = ", ".join(map(str, surface.transmitting_receivers)) or "none"
    side = "on the transmitting side" if surface.transmits else "behind it, which it does not reach"
    return f"{surface.describe()}; receivers {side}: {behind}"


def _area(area: Area) -> str:
    if area.shape == "disc":
        return f"a disc of radius {area.size_m[0] / 2:g} m"
    return "a {} of {:g} x {:g} m".format(area.shape, *area.size_m)


def _positions(positions: Iterable[Iterable[float]]) -> str:
    texts = [f"[{', '.join(f'{value:g}' for value in position)}]" for position in positions]
    more = f" and {len(texts) - _MAX_LISTED_POSITIONS} more" if len(texts) > _MAX_LISTED_POSITIONS else ""
    return f"{', '.join(texts[:_MAX_LISTED_POSITIONS])} m{more}"


def _loss(law: Law) -> str:
    if law.is_absent:
        return "absent"
    distance = f" + {10 * law.exponent:g} log10(d)" if law.exponent else ""
    obstruction = f" + {law.obstruction_db:g} for the obstruction" if law.obstruction_db else ""
    return f"{law.loss_db + 0.0:g}{distance}{obstruction}"


def _fading(law: Law) -> str:
    if law.is_absent:
        return ""
    if law.random_angles:
        return "line of sight with random angles (the paper's G)"
    names = {math.inf: "line of sight alone", -math.inf: "Rayleigh"}
    fading = names.get(law.rician_factor_db, f"Rician, factor {law.rician_factor_db:g} dB")
    return f"{fading}, spherical wave" if law.is_spherical else fading


_MOST_BUDGET_DRAWS = 50
_LINK_BUDGET_TIME_S = 1.0
_PHASE_STEPS = 64


@dataclass(frozen=True)
class LinkLevel:
    """Medians over draws and receivers, with the whole power budget on one antenna."""

    link: str
    gain_db: float
    received_dbm: float
    reference: str
    margin_db: float  # received over the reference


def link_budget(grid: Grid, point: Point) -> list[LinkLevel]:
    gains: dict[tuple[Node, str], list[Reals]] = defaultdict(list)
    noises_w = []
    deadline = time.monotonic() + _LINK_BUDGET_TIME_S
    task = cast(NetworkTask, grid.task)
    scenario = task.scenario(point)
    files = task.files_with(scenario.channels.given_files)
    stored_draws = files.draw_count if files else None
    for trial in range(min(_MOST_BUDGET_DRAWS, stored_draws or _MOST_BUDGET_DRAWS)):
        problem = task.draw(scenario, grid.seed, trial, point.options).problem
        for link, gain in _link_gains(problem).items():
            gains[link].append(gain)
        noises_w.append(problem.receiver_noise_w(equal_theta(problem)))
        if time.monotonic() > deadline:
            break
    noise_w = np.median(noises_w, axis=0)
    return [_level(problem, *link, db_from_ratio(float(np.median(draws))), noise_w) for link, draws in gains.items()]


def _link_gains(problem: Problem) -> dict[tuple[Node, str], Reals]:
    """Return the gains of each kind of path, by the group that it leads to and by its name.

    A surface's paths fₙ·θₙ·gₙ add to Σ|fₙθₙgₙ|² under random phases, and to (Σ|fₙθₙgₙ|)² when all are in phase.

    |θₙ| is that of `phases = "random"`: a STAR surface splits evenly, and an active one has one gain for all elements.
    An amplitude that depends on the phase counts as its root mean square, or as its mean for paths in phase.
    """
    antennas, rows = problem.bs_antennas, problem.rows
    direct = power_of(problem.direct)
    paths = {"direct": direct[:, :antennas]}
    if problem.irs_elements:
        amplitudes = _amplitudes(problem)
        to_rx, to_irs = np.abs(problem.irs_to_rx), np.abs(problem.tx_to_irs[:, :antennas])
        paths["surface, random phases"] = (amplitudes**2).mean() * to_rx**2 @ to_irs**2
        paths["surface, in phase"] = (amplitudes.mean() * to_rx @ to_irs) ** 2
    gains = {
        (group, f"BS to {f'{_GROUP_NOUNS[group]}s' if group in _GROUP_NOUNS else group}, {path}"): gain[own].mean(1)
        for group, own in rows.items()
        if group != "d2d"
        for path, gain in paths.items()
    }
    gains["d2d", "D2D to its own receiver"] = direct[problem.d2d_rows, antennas:].diagonal()
    gains["info", "D2D to information users"] = direct[problem.info_rows, antennas:].ravel()
    gains["d2d", "BS to D2D receivers"] = direct[problem.d2d_rows, :antennas].mean(1)
    return {link: gain for link, gain in gains.items() if gain.size}


def _amplitudes(problem: Problem) -> Reals:
    """Return the |θₙ| of one element, at phases all round the circle."""
    surface, phasors = problem.surface, np.exp(2j * np.pi * np.linspace(0, 1, _PHASE_STEPS, endpoint=False))
    if surface.amplifies:
        return np.abs(equal_theta(problem))
    if not surface.is_diagonal:
        return np.ones(1)
    return np.abs(surface.fixed(np.broadcast_to(phasors, surface.theta_shape(_PHASE_STEPS)), 0.0))


def _level(problem: Problem, group: Node, link: str, gain_db: float, noise_w: Reals) -> LinkLevel:
    """`noise_w` is that of each receiver, with what an active surface adds."""
    received_dbm = gain_db + (problem.bs_power_dbm if link.startswith("BS") else problem.d2d_power_dbm)
    if group != "energy":
        noise_dbm = dbm_from_watts(np.median(noise_w[problem.rows[group]]))
        return LinkLevel(link, gain_db, received_dbm, "noise", received_dbm - noise_dbm)
    received_w = np.array([watts_from_dbm(received_dbm)])
    harvested_dbm = dbm_from_watts(problem.harvester.harvested_w(received_w, 1.0, problem.harvest_efficiency)[0])
    return LinkLevel(link, gain_db, received_dbm, "threshold", harvested_dbm - problem.energy_min_dbm)


_MOST_SCREENED_DRAWS = 10
_SCREENING_TIME_S = 3.0


@dataclass(frozen=True)
class HopelessPoint:
    point: Point
    infeasible: int
    draws: int
    proof: str  # of the first infeasible draw


@dataclass(frozen=True)
class Screening:
    hopeless: list[HopelessPoint]  # in grid order
    points_screened: int


def screen(grid: Grid, task: IrsTask) -> Screening:
    """Try as many points as a few seconds allow, the ends of the grid first."""
    deadline = time.monotonic() + _SCREENING_TIME_S
    count = len(grid.points)
    verdicts = {}
    for index in dict.fromkeys([count - 1, 0, *np.random.default_rng(0).permutation(count).tolist()]):
        verdicts[index] = _screen_point(grid, task, grid.points[index], deadline)
        if time.monotonic() > deadline:
            break
    return Screening([verdict for _, verdict in sorted(verdicts.items()) if verdict], len(verdicts))


def _screen_point(grid: Grid, task: IrsTask, point: Point, deadline: float) -> HopelessPoint | None:
    planned = min(_MOST_SCREENED_DRAWS, grid.trials)
    proofs, scenario, method = [], task.scenario(point), task.method(point)
    for draws in range(1, planned + 1):
        problem = task.draw(scenario, grid.seed, draws - 1, point.options).problem
        # With a solver that gives up at once, a solve is its fixed phases and its bounds.
        solution = solve_with(problem, method, Streams(grid.seed, draws - 1), lambda *_: Search(None))
        if solution.status is Status.INFEASIBLE:
            proofs.append(solution.message)
        if 2 * (draws - len(proofs)) >= planned or time.monotonic() > deadline:
            break
    return HopelessPoint(point, len(proofs), draws, proofs[0]) if 2 * len(proofs) > draws else None


_MAX_HOPELESS_POINTS = 8


def presets(grid: Grid) -> list[str]:
    if grid.task.inputs.channels is not None:
        return ["The channels are your own; keys that the grid and its files leave out take the preset's values."]
    return departure_lines(grid.task, grid.points)


def networks(grid: Grid) -> list[str]:
    """Describe the first point's network and its link budget, and the last point's too if it differs."""
    first, last = grid.points[0], grid.points[-1]
    declared = grid.task.keys_with([*first.parameters, *last.parameters]).values()
    keys = [key.name for key in declared if key.table == "scenario"]
    keys = [key for key in keys if first.parameters.get(key) != last.parameters.get(key)]
    lines: list[str] = []
    shown: list[str] = []
    for point in [first, last] if keys else [first]:
        place = f" at {_settings(point, keys)}" if keys else ""
        scenario, own_channels = grid.task.settings("scenario", point.parameters), grid.task.inputs.channels is not None
        facts = [*([] if own_channels else node_lines(scenario)), *hardware_lines(scenario)]
        links = [] if own_channels else link_lines(scenario)
        if changed := [f"  {fact}" for fact in facts if fact not in shown]:
            lines += [f"Network{place}{', where it differs' if shown else ''}", *changed, ""]
        if any(line not in shown for line in links):
            lines += [*links, ""]
        shown = [*facts, *links]
        lines += [*_budget_lines(grid, point, place), ""]
    return lines[:-1]


def _budget_lines(grid: Grid, point: Point, place: str) -> list[str]:
    def row(level: LinkLevel) -> list[str]:
        if level.gain_db == -math.inf:
            return [level.link, "absent", MISSING, MISSING, MISSING]
        return [
            level.link,
            f"{level.gain_db:.1f}",
            f"{level.received_dbm:.1f}",
            f"{level.margin_db:+.1f}",
            level.reference,
        ]

    title = f"Link budget{place} (medians, with all power on one antenna)"
    headers = ["link", "gain\ndB", "received\ndBm", "margin\ndB", "over"]
    return table_lines(title, headers, [row(level) for level in link_budget(grid, point)], 1)


def statements(grid: Grid) -> list[str]:
    """List what each statement declares at its first point."""
    firsts = {point.parameters.get("objective"): point for point in reversed(grid.points)}
    if not isinstance(task := grid.task, IrsTask):
        return []
    stated = [point for point in reversed(firsts.values()) if task.statement(point)]
    return [printable(line) for point in stated for line in task.outline(point).lines()]


def feasibility(grid: Grid) -> list[str]:
    if not isinstance(task := grid.task, IrsTask):
        return []
    # The bounds prove nothing about a stated problem.
    grid = replace(grid, points=tuple(point for point in grid.points if not is_stated(point.parameters["objective"])))
    if not grid.points:
        return []
    screening = screen(grid, task)
    tried = counted(screening.points_screened, "point")
    if screening.points_screened < len(grid.points):
        tried = f"a sample of {tried}"
    if not screening.hopeless:
        return [f"A quick test of {tried} found no point at which most trials are impossible to solve."]
    lines = [
        f"At {len(screening.hopeless):,} of {tried}, most trials are infeasible: no design can meet the constraints."
    ]
    keys = [key for key in grid.swept if key != "solver"]
    distinct = {_settings(verdict.point, keys): verdict for verdict in screening.hopeless}
    lines += [_hopeless_line(name, verdict) for name, verdict in list(distinct.items())[:_MAX_HOPELESS_POINTS]]
    if len(distinct) > _MAX_HOPELESS_POINTS:
        lines.append("  and others")
    return lines


def _hopeless_line(name: str, verdict: HopelessPoint) -> str:
    return (
        f"  {name or 'the only setting'}: {verdict.infeasible} of {verdict.draws} draws; in the first, {verdict.proof}"
    )


def _settings(point: Point, keys: Sequence[str]) -> str:
    return ", ".join(f"{key}={value_text(point.parameters.get(key))}" for key in keys)
