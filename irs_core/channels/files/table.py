"""The keys of a grid's `[channels]`."""

import difflib
import re
from collections.abc import Collection, Mapping
from itertools import starmap
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Discriminator, Field, Tag, ValidationError, model_validator

from irs_core.channels.files.links import IRS, Link, hop_after, is_cascade, link_named
from irs_core.channels.keys import FILE_LINK_NAME, GAIN
from irs_core.model.receivers import BUILT_IN_GROUPS, name_fault, no_such_group
from irsexp_base.settings import OPEN_CHOICE, Fault, InputFaults, Settings, setting

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

ABSENT = "absent"
_UNION_TAGS = ("<table>", "<word>", "<name>", "<index>")


def _folded(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _as_word(value: Any) -> Any:
    """Accept the other natural ways to say that a link is absent."""
    return ABSENT if value is False or value == {ABSENT: True} else _folded(value)


def _power_unit(value: Any) -> Any:
    return {"mw": "mW", "w": "W"}.get(value.lower(), value) if isinstance(value, str) else value


Axes = Annotated[tuple[Annotated[str, BeforeValidator(_folded)], ...], BeforeValidator(_listed)]
Index = Annotated[int, Field(ge=0, strict=True)]


class Block(Settings):
    """Neighbouring indices along an axis, with both ends."""

    start: Index
    stop: Index

    @model_validator(mode="after")
    def _refuse_an_empty_block(self) -> Self:
        if self.stop < self.start:
            raise ValueError("stop must be at least start")
        return self


def _as_block(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    if not (value and isinstance(value[0], int) and value == list(range(value[0], value[0] + len(value)))):
        raise ValueError("a list must hold neighbouring indices in rising order, such as [3, 4, 5]")
    return {"start": value[0], "stop": value[-1]}


Selected = Annotated[
    Annotated[Block, Tag("<table>")] | Annotated[Index, Tag("<index>")],
    Discriminator(lambda value: "<table>" if isinstance(value, Mapping | Block) else "<index>"),
    BeforeValidator(_as_block),
]
Selection = dict[Annotated[str, BeforeValidator(_folded)], Selected]
_SELECT = (
    "What to read along an axis, counted from 0: one index, as in `{ subcarrier = 1 }`; "
    "or a block with both ends, as in `{ element = { start = 3, stop = 5 } }`."
)


def indices_of(selection: Selection) -> dict[str, int | range]:
    return {
        name: range(each.start, each.stop + 1) if isinstance(each, Block) else each for name, each in selection.items()
    }


class PathGain(Settings):
    """Path loss that is stored apart from the fading. It multiplies the link."""

    file: str | None = setting(None, "File", "", "The link's own file, if left out.")
    variable: str | None = setting(None, "Variable", "", "The array's name, if the file holds several.")
    axes: Axes = setting((), "Axes", "", "As for a link. The gain is the same along an axis that is left out.")
    select: Selection = setting({}, "Select", "", _SELECT)
    unit: Annotated[Literal["power", "amplitude", "gain_db", "loss_db"], BeforeValidator(_folded)] = setting(
        ..., "Unit", "", "What the numbers are: a `power` or `amplitude` ratio, `gain_db` or `loss_db`."
    )


class ImaginaryPart(Settings):
    """Imaginary parts that are stored apart from the real ones, with the same axes."""

    file: str | None = setting(None, "File", "", "The link's own file, if left out.")
    variable: str | None = setting(None, "Variable", "", "The array's name, if the file holds several.")
    select: Selection = setting({}, "Select", "", "It replaces the link's `select` along these axes.")


Imaginary = Annotated[
    Annotated[ImaginaryPart, Tag("<table>")] | Annotated[str, Tag("<name>")],
    Discriminator(lambda value: "<table>" if isinstance(value, Mapping | ImaginaryPart) else "<name>"),
]


class LinkFile(Settings):
    """Where one link is stored, and how."""

    file: str = setting(
        ..., "File", "", "A file, or a pattern such as `draw_*.mat`, relative to the grid.", min_length=1
    )
    variable: str | None = setting(None, "Variable", "", "The array's name, if the file holds several.")
    axes: Axes | None = setting(None, "Axes", "", "What each axis of the array runs over, in order.")
    select: Selection = setting({}, "Select", "", _SELECT)
    imaginary: Imaginary | None = setting(
        None,
        "Imaginary part",
        "",
        "The variable that holds the imaginary parts; or a table with `file` and `variable`.",
    )
    unit: Annotated[Literal["amplitude", "rad", "deg"] | None, BeforeValidator(_folded)] = setting(
        None,
        "Unit",
        "",
        "What the numbers are: the `amplitude`, or a phase φ of exp(jφ) in `rad` or `deg`.",
    )
    conjugate: bool = setting(False, "Conjugate", "", "True if the file's model uses this array as hᴴ.")
    gain_db: float = setting(0.0, "Gain", "dB", "A power gain applied to the whole link.", **GAIN)
    path_gain: PathGain | None = setting(None, "Path gain", "", "Path loss that is stored apart from the fading.")


LinkSetting = Annotated[
    Annotated[LinkFile, Tag("<table>")] | Annotated[Literal["absent"], Tag("<word>")],
    Discriminator(lambda value: "<table>" if isinstance(value, Mapping | LinkFile) else "<word>"),
    BeforeValidator(_as_word),
]


def _link(name: str) -> Any:
    axes = "`, `".join(link_named(name).axis_names)
    return setting(None, name, "", f"A table with axes `{axes}` and `trial`; or `absent`.")


def _name_further_links(schema: dict[str, Any]) -> None:
    schema["patternProperties"] = {f"^{FILE_LINK_NAME}$": schema["additionalProperties"]}
    schema["additionalProperties"] = False


class ChannelsTable(Settings):
    """Channels from files, or from your own function, in place of the drawn ones."""

    model_config = ConfigDict(extra="allow", json_schema_extra=_name_further_links)
    __pydantic_extra__: dict[str, LinkSetting] = Field(init=False)  # the links of further groups

    generator: str | None = setting(
        None, "Generator", "", "Your own function that draws the channels, as `module:function`, in place of files."
    )
    noise_normalized: Annotated[Literal["mW", "W"], BeforeValidator(_power_unit)] | None = setting(
        None, "Noise-normalised", "", "For files already divided by the noise: the unit of their powers, `mW` or `W`."
    )
    leading_part: bool = setting(
        False, "Leading part", "", "Lets a size be smaller than the files': the first antennas, elements or users."
    )
    bs_to_irs: LinkSetting | None = _link("bs_to_irs")
    bs_to_info: LinkSetting | None = _link("bs_to_info")
    bs_to_energy: LinkSetting | None = _link("bs_to_energy")
    bs_to_d2d: LinkSetting | None = _link("bs_to_d2d")
    irs_to_info: LinkSetting | None = _link("irs_to_info")
    irs_to_energy: LinkSetting | None = _link("irs_to_energy")
    irs_to_d2d: LinkSetting | None = _link("irs_to_d2d")
    d2d_to_irs: LinkSetting | None = _link("d2d_to_irs")
    d2d_to_info: LinkSetting | None = _link("d2d_to_info")
    d2d_to_energy: LinkSetting | None = _link("d2d_to_energy")
    d2d_to_d2d: LinkSetting | None = _link("d2d_to_d2d")
    bs_via_irs_to_info: LinkSetting | None = _link("bs_via_irs_to_info")
    bs_via_irs_to_energy: LinkSetting | None = _link("bs_via_irs_to_energy")

    @property
    def links(self) -> dict[str, LinkFile | Literal["absent"]]:
        built_in = {name: getattr(self, name) for name in BUILT_IN_LINKS}
        further = dict(sorted((self.model_extra or {}).items()))
        return {name: value for name, value in (built_in | further).items() if value is not None}


BUILT_IN_LINKS = tuple(name for name in ChannelsTable.model_fields if "_to_" in name)


def parse_table(given: object, groups: Collection[str] | None = None) -> ChannelsTable:
    """With `groups`, the further groups that a grid declares, a link to any other group is refused."""
    if isinstance(given, Mapping) and (faults := list(filter(None, starmap(_open_choices, given.items())))):
        raise InputFaults(*faults)
    names = given if isinstance(given, Mapping) else ()
    unknown = {name: message for name in names if (message := _name_fault(name, groups))}
    faults = [Fault(("channels", name), message) for name, message in unknown.items()]
    known = {name: each for name, each in given.items() if name not in unknown} if isinstance(given, Mapping) else given
    try:
        table = ChannelsTable.model_validate(known)
    except ValidationError as error:
        raise InputFaults(*faults, *map(_fault, error.errors())) from None
    if faults:
        raise InputFaults(*faults)
    if table.generator is None and not any(isinstance(value, LinkFile) for value in table.links.values()):
        raise InputFaults(Fault(("channels",), "names no file and no generator: add one, or remove the table"))
    if table.generator is not None and (others := sorted(table.model_fields_set - {"generator"})):
        message = f"a generator gives every link: remove either it or {', '.join(others)}"
        raise InputFaults(Fault(("channels", "generator"), message))
    _check_cascades(table)
    return table


def _name_fault(name: str, groups: Collection[str] | None) -> str | None:
    group = name.partition("_to_")[2]
    if name in ChannelsTable.model_fields:
        return None
    if not re.fullmatch(FILE_LINK_NAME, name) or name_fault(group):
        return _unknown_key(name, ChannelsTable)
    return None if groups is None or group in groups else no_such_group(name, [*BUILT_IN_GROUPS, *groups])


def _unknown_key(name: str, model: type[Settings]) -> str:
    close = difflib.get_close_matches(name.lower(), model.model_fields, n=1)
    hint = f"did you mean {close[0]}? The" if close else "the"
    return f"unknown key; {hint} keys here are {', '.join(model.model_fields)}"


def _open_choices(name: str, link: object) -> Fault | None:
    def is_open(value: object) -> bool:
        return any(map(is_open, value)) if isinstance(value, list) else str(value).upper().startswith(OPEN_CHOICE)

    keys = [key for key in ("axes", "conjugate") if isinstance(link, Mapping) and is_open(link.get(key))]
    if is_open(name):
        keys.insert(0, "the link's name")
    message = f"replace {OPEN_CHOICE} in {', '.join(keys)}, as the comments in the grid describe"
    return Fault(("channels", name), message) if keys else None


def _check_cascades(table: ChannelsTable) -> None:
    """A cascade does not say how its gain is shared by the two hops, so no hop from a file can be joined to it."""
    given = [name for name, value in table.links.items() if isinstance(value, LinkFile)]
    cascades = [name for name in table.links if is_cascade(name)]
    replaced = {"bs_to_irs", *(hop_after(name) for name in cascades)}
    hops = [name for name in table.links if name in replaced or (name in given and _is_hop(link_named(name)))]
    if cascades and hops:
        message = f"a cascaded link takes the place of the links to and from the surface: remove {', '.join(hops)}"
        raise InputFaults(Fault(("channels", cascades[0]), message))


def _is_hop(link: Link) -> bool:
    return IRS in (link.receiver, link.transmitter)


def _fault(error: "ErrorDetails") -> Fault:
    path = tuple(part for part in error["loc"] if isinstance(part, str) and part not in _UNION_TAGS)
    inner = ImaginaryPart if path[1:2] == ("imaginary",) else PathGain
    model = (ChannelsTable, LinkFile, inner)[min(max(len(path) - 1, 0), 2)]
    if "select" in path[:-2]:
        path, message = path[:-1], "write a block with two indices from 0, as in { start = 3, stop = 5 }"
    elif error["type"] == "extra_forbidden":
        message = _unknown_key(path[-1], model)
    elif error["type"] == "missing":
        message = f"add this key. {model.model_fields[path[-1]].description}"
    elif "<word>" in error["loc"]:
        axes = '", "'.join(link_named(path[0]).axis_names)
        message = f'write a table such as {{ file = "h.mat", axes = ["{axes}", "trial"] }}, or "{ABSENT}"'
    else:
        message = f"{error['msg'].removeprefix('Value error, ')}, not {error['input']!r}"
    return Fault(("channels", *path), message)
