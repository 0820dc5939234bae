"""The network of one point of a grid. Its keys are declared in `keys/`."""

from typing import Any

from pydantic import model_validator

from irs_core.channels.keys.link_gains import LinkGains
from irs_core.channels.keys.propagation import PropagationKeys
from irs_core.channels.presets import PRESETS
from irs_core.model.keys import ModelKeys
from irs_core.model.problem import Links, Problem
from irs_core.settings import setting


class Scenario(ModelKeys, PropagationKeys):
    """The keys of a grid's `[scenario]`. One that is left out takes its preset's value; the default preset is `paper`.

    >>> Scenario(preset="hotspot", bs_antennas=4).irs_elements
    128
    >>> Scenario(links={"bs_to_info": {"exponent": 3.5}}).links.bs_to_info.exponent
    3.5
    """

    channels: LinkGains = setting(LinkGains(), "Channels", "", "The gains of links from files or from a generator.")

    @model_validator(mode="before")
    @classmethod
    def _start_from_preset(cls, given: Any) -> Any:
        name = given.get("preset") if isinstance(given, dict) else None
        return {**PRESETS[name].values, **given} if isinstance(name, str) and name in PRESETS else given

    def problem(self, links: Links) -> Problem:
        """Join channels with this scenario's users, budgets and thresholds."""
        return Problem(*links, **self.problem_keywords())
