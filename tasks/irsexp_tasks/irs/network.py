"""Tasks that draw a network's channels: from the built-in model, from files, or from a user's generator."""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from typing import ClassVar

from irs_core.channels.drawing import Draw, draw_channels, estimate
from irs_core.channels.files import generator as generators
from irs_core.channels.files.file_channels import FileChannels
from irs_core.channels.files.links import links_to
from irs_core.channels.files.table import ChannelsTable, parse_table
from irs_core.channels.keys import file_key
from irs_core.channels.laws import antennas_key, count_key
from irs_core.channels.scenario import Scenario
from irs_core.model.keys import hardware_warnings
from irs_core.solvers.registry import SOLVERS
from irs_core.solvers.user_solver import own_copy
from irs_core.streams import Streams
from irsexp_base.settings import Fault, InputFaults, Settings, Values
from irsexp_base.user_function import UserFunction
from irsexp_tasks.fingerprints import CHANNEL_DATA, CHANNELS, MODEL, Code, component_fingerprints, own_trial_fingerprint
from irsexp_tasks.inputs import GENERATOR_KEY, Inputs, require
from irsexp_tasks.own import ESTIMATE, Makers, OwnTask, arguments_of
from irsexp_tasks.point import Point
from irsexp_tasks.task import Task
from irsexp_tasks.user_code.shipping import UserCodeError

# A limit on a product of sizes that are each allowed alone, so that one draw cannot exhaust a worker's memory.
CHANNEL_ENTRIES = "irs_elements × irs_surfaces × (bs_antennas + d2d_pairs + the antennas of all receivers)"
MAX_CHANNEL_ENTRIES = 4_000_000
_MOST_INSPECTED_POINTS = 500
Options = Mapping[str, object]


class NetworkTask(Task):
    """A task with a `[scenario]`. Making one reads the channel files that its inputs name."""

    tables: ClassVar[Mapping[str, type[Settings]]] = {"scenario": Scenario}
    files: FileChannels | None = None
    generator: str | None = None

    def __init__(self, name: str, inputs: Inputs) -> None:
        super().__init__(name, inputs)
        if inputs.channels is None:
            return
        table = parse_table(inputs.channels)
        if table.generator is None:
            self.files = _find_files(table, inputs)
            self.fixed_by_inputs, self.unused_keys = self.files.sizes({}), self.files.unused_keys
            self._file_sets = {frozenset[tuple[str, str]](): self.files}
        self.generator = table.generator
        fingerprints = self.files.fingerprints() if self.files else {f"the generator {self.generator}": ""}
        self.inputs = replace(inputs, channel_fingerprints=fingerprints)

    @property
    def own_channels(self) -> bool:
        return self.inputs.channels is not None

    def files_with(self, replaced: Mapping[str, str]) -> FileChannels | None:
        """Return the channel files of a point that replaces the files of these links. Each set is read once."""
        if self.files is None:
            return None
        if (key := frozenset(replaced.items())) not in self._file_sets:
            self._file_sets[key] = self.files.with_files(replaced)
        return self._file_sets[key]

    def completed(self, given: Values) -> Values:
        if (files := self.files_with(replaced_files(given))) is None:
            return given
        return {**files.sizes(given), **given}

    def with_own_files(self, code: Code, point: Point) -> Code:
        """Add the fingerprints of the files that this point reads in place of those under `[channels]`."""
        replaced = replaced_files(point.parameters)
        if not (replaced and (files := self.files_with(replaced))):
            return code
        own = {f"{CHANNEL_DATA} {name} ({file})": files.links[name].fingerprint for name, file in replaced.items()}
        return code.model_copy(update={"user_files": code.user_files | own})

    def advice_on_unknown(self, name: str) -> str | None:
        if match := re.fullmatch(r"receivers\.(info|energy|d2d)\.(count|antennas|positions_m|[xyz]_m)", name):
            group, key = match.groups()
            keys = {"count": count_key(group), "antennas": antennas_key(group)}
            meant = keys.get(key, f"d2d_rx_{key}" if group == "d2d" else f"{group}_{key}")
            if meant in self.keys:
                return f"a built-in group has this key under [scenario]. Write {meant} there."
            return "this built-in group has no such key. A further group has it, such as [receivers.eve]."
        if (match := re.fullmatch(r"(info|energy)_(area_\w+)", name)) and match[2] in self.keys:
            return f"unknown key. To give one group its own area, write {match[2]} under [receivers.{match[1]}]."
        return None

    def scenario(self, point: Point) -> Scenario:
        scenario: Scenario = self.settings("scenario", point.parameters)
        return scenario

    def draw(self, scenario: Scenario, seed: int, trial: int, options: Options | None = None) -> Draw:
        if self.files and (files := self.files_with(scenario.channels.given_files)):
            return files.draw(scenario, seed, trial)
        if self.generator is None:
            return draw_channels(scenario, Streams(seed, trial))
        function = self.inputs.function(self.generator, generators.EXTRAS, options or {})
        with self.inputs.code.running():
            return generators.generate(function, scenario, seed, trial)

    def functions(self, point: Point) -> dict[str, UserFunction]:
        if self.generator is None:
            return {}
        return {"channels": self.inputs.function(self.generator, generators.EXTRAS, point.options)}

    def refusal(self, point: Point) -> str | None:
        sizes = self.scenario(point)
        nodes = sizes.bs_antennas + sizes.d2d_pairs + sizes.row_count
        if (entries := sizes.total_elements * nodes) <= MAX_CHANNEL_ENTRIES:
            return None
        limit = f"the limit is {MAX_CHANNEL_ENTRIES:,}"
        return f"{CHANNEL_ENTRIES}: this is {entries:,}, and {limit}. Lower one of these sizes."

    def describe_inputs(self) -> list[str]:
        lines = self.files.describe() if self.files else []
        return [*lines, *([f"generator: {self.generator}"] if self.generator else []), *super().describe_inputs()]

    def input_faults(self, points: Sequence[Point], trials: int) -> list[Fault]:
        faults: list[Fault] = []
        drawn_shapes = set()
        for scenario, point in {self.scenario(point): point for point in points if self.own_channels}.items():
            try:
                if files := self.files_with(scenario.channels.given_files):
                    files.check(scenario, trials)
                    continue
                generators.check(scenario)
                shapes = tuple((name, link.shape(scenario)) for name, link in links_to(scenario.groups).items())
                if shapes not in drawn_shapes:
                    require([(GENERATOR_KEY, partial(self._first_draw, scenario, point))])
                    drawn_shapes.add(shapes)
            except InputFaults as error:
                faults += error.problems
        return faults

    def input_warnings(self, points: Sequence[Point]) -> list[str]:
        values = [point.parameters for point in points]
        return [*self._channel_warnings(points), *hardware_warnings(values)]

    def _channel_warnings(self, points: Sequence[Point]) -> list[str]:
        """Give one example of each warning. A generator may be slow, so it is tried only at both ends of the grid."""
        if not self.own_channels:
            return []
        step, warnings = max(len(points) // _MOST_INSPECTED_POINTS, 1) if self.files else len(points), []
        for point in dict.fromkeys((*points[::step], points[-1])):
            scenario = self.scenario(point)
            if files := self.files_with(scenario.channels.given_files):
                warnings += files.warnings(scenario)
                continue
            with suppress(TypeError, ValueError, UserCodeError):  # the trials will report this
                warnings += generators.warnings(self._first_draw(scenario, point), scenario)
        examples: dict[str, str] = {}
        for warning in warnings:
            examples.setdefault(re.sub(r"[-+\d.]+", "", warning), warning)
        return list(examples.values())

    def _first_draw(self, scenario: Scenario, point: Point) -> Draw:
        return self.draw(scenario.model_copy(update={"csi_error": 0.0}), 0, 0, point.options)


class OwnNetworkTask(OwnTask, NetworkTask):
    """A user's function that names `scenario`, `problem` or `estimate` as an argument."""

    def __init__(self, name: str, inputs: Inputs) -> None:
        super().__init__(name, inputs)
        self._arguments = arguments_of(name, inputs)
        may_solve = any("irs_core" in each.text and "solve" in each.text for each in inputs.code.sources.values())
        self._solvers = [f"{solver} solver" for solver in SOLVERS if may_solve]  # whose code its rows depend on

    def functions(self, point: Point) -> dict[str, UserFunction]:
        return OwnTask.functions(self, point) | NetworkTask.functions(self, point)

    def makers(self, point: Point, seed: int) -> Makers:
        scenario, options = self.scenario(point), point.options
        draw = lru_cache(1)(lambda trial: self.draw(scenario, seed, trial, options))
        return super().makers(point, seed) | {
            "scenario": lambda _: scenario,
            "problem": lambda trial: own_copy(draw(trial).problem),
            ESTIMATE: lambda trial: own_copy(estimate(scenario, draw(trial), Streams(seed, trial))),
        }

    def code(self, point: Point) -> Code:
        code = self.inputs.fingerprints(own_trial_fingerprint() | radio_fingerprints(*self._solvers), [], [self.name])
        return self.with_own_files(code, point)

    def unmet_needs(self, name: str, point: Point, given: Collection[str]) -> list[str]:
        if "scenario" in self._arguments:  # the function may read any key
            return []
        if name in ("csi_error", "csi_model") and ESTIMATE not in self._arguments:
            return ["an argument `estimate`, since a task's `problem` holds the true channels"]
        try:
            return super().unmet_needs(name, point, given)
        except KeyError:  # the need is of a solver's key, and the function is its own solver
            return []


def radio_fingerprints(*components: str) -> dict[str, str]:
    """Return the fingerprints of the model, the channels and these further components, such as "joint solver"."""
    every = component_fingerprints(*((f"{name} solver", solver.module) for name, solver in SOLVERS.items()))
    return {name: every[name] for name in (MODEL, CHANNELS, *components)}


def replaced_files(values: Values) -> dict[str, str]:
    """Return the values of the keys `channels.NAME.file`, by link."""
    links = (key.split(".")[1] for key in values if key.startswith("channels."))
    return {link: file for link in links if (file := values.get(file_key(link)))}


def _find_files(table: ChannelsTable, inputs: Inputs) -> FileChannels:
    """Read the channel files. Of the folders where a stored run's may be, prefer one that has them unchanged."""
    found, errors = [], []
    for folder in inputs.folders:
        try:
            found.append(FileChannels.read(table, folder))
        except InputFaults as error:
            errors.append(error)
        if found and found[-1].fingerprints() == inputs.channel_fingerprints:
            return found[-1]
    if not found:
        raise min(reversed(errors), key=lambda error: len(error.problems))
    return found[0]
