"""Named sets of keys, whose names are only labels."""

import pytest

from irsexp import InputError
from support.study import REPEATS, stored


def schemes(**antennas):
    return "".join(f"[schemes.'{label}']\nbs_antennas = {count}\n" for label, count in antennas.items())


def launch(study, text, **options):
    study.write_grid(trials=2, top=text)
    return study.launch(**options)


def test_they_are_one_axis_in_the_order_written(study):
    label = 'Z, "the best" $\\alpha=1$'
    run = launch(study, schemes(**{label: 4, "A": 2}))
    assert run.swept == ("scheme", "bs_power_dbm")
    assert run.trials().select("scheme", "bs_antennas").unique(maintain_order=True).rows() == [(label, 4), ("A", 2)]


def test_a_new_name_runs_nothing_and_reaches_every_row(study):
    launch(study, schemes(Old=4, Other=2))
    run = launch(study, schemes(Other=2, New=4), overrides={"bs_power_dbm": 20})
    assert len(study.solves()) - REPEATS == 8
    assert set(stored(run.folder).select("scheme", "bs_antennas").rows()) == {("New", 4), ("Other", 2)}


def test_one_name_never_stands_for_two_settings(study):
    launch(study, "")
    launch(study, schemes(Mine=4))
    rows = stored(launch(study, schemes(Mine=5)).folder)
    labels = {"bs_antennas = 6": 6, "Mine (bs_antennas = 4)": 4, "Mine": 5}
    assert set(rows.select("scheme", "bs_antennas").rows()) == set(labels.items())


@pytest.mark.parametrize(
    ("text", "overrides", "expected"),
    [
        (schemes(A=4, B=4), {}, '"A" and "B" have the same settings'),
        ("[schemes.A]\nbs_power_dbm = 1", {}, "cannot be swept too"),
        (schemes(A=4), {"bs_antennas": 2}, "a scheme sets this key"),
        ("[schemes.A]\nseed = 1", {}, "cannot differ between schemes"),
        ("[schemes]\nA = 1", {}, "a scheme is a table"),
        ('[schemes.A]\nsolver = "wmmse"', {}, "cannot handle"),
    ],
)
def test_what_is_ambiguous_is_refused(study, text, overrides, expected):
    with pytest.raises(InputError, match=expected):
        launch(study, text, overrides=overrides)
