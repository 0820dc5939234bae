"""One small set of channels, and ways to read a `[channels]` table without a grid."""

import numpy as np
import pytest

from irs_core import Scenario
from irs_core.channels.files.file_channels import FileChannels
from irs_core.channels.files.table import parse_table
from irsexp_base.settings import InputFaults

TRIALS = 12
_RNG = np.random.default_rng(17)
G, HR, HD = (
    _RNG.normal(size=(TRIALS, *shape, 2)) @ [1, 1j] * 10 ** (gain_db / 20) / np.sqrt(2)
    for shape, gain_db in (((5, 3), -40), ((2, 5), -60), ((2, 3), -100))
)
AXES = ["trial", "user", "antenna"]  # of HD


def read(folder, **table):
    return FileChannels.read(parse_table(table), folder)


def draws(channels, /, **settings):
    scenario = Scenario(**channels.sizes({}) | settings)
    channels.check(scenario, channels.draw_count or 1)
    return [channels.draw(scenario, 0, trial) for trial in range(channels.draw_count or 1)]


def direct(folder, file, variable=None, axes=AXES, **keys):
    """Return the link `bs_to_info` that these keys describe, as (trial, user, antenna)."""
    channels = read(folder, bs_to_info={"file": file, "variable": variable, "axes": axes, **keys})
    return np.array([draw.problem.direct for draw in draws(channels)])


def refusal(function, *arguments, **keywords):
    with pytest.raises(InputFaults) as caught:
        function(*arguments, **keywords)
    return str(caught.value)


def assert_says(message, *parts):
    assert [part for part in parts if part not in message] == [], message
