"""irsexp channels"""

from pathlib import Path
from typing import Annotated

import typer

from irsexp.cli._options import GridArgument, SetOption, TrialsOption


def command(
    grid: GridArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write: .npz, .mat or .h5.")],
    trials: TrialsOption = None,
    settings: SetOption = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="Choose the point of a sweep. May be repeated.")
    ] = None,
    first: Annotated[int, typer.Option(metavar="N", min=0, max=10**15, help="The number of the first trial.")] = 0,
) -> None:
    """Write the channels of one point to a file, for example to train a model.

    They are the draws that a launch with the same seed solves, so give a training set another seed. With csi_error, the
    file also holds the estimates that a solver sees. The grid's solver is not loaded, so it need not exist yet.

    Example:
      irsexp channels grid.toml --trials 10000 --set seed=1 --out train.npz
    """
    from irsexp.grid import parse_overrides
    from irsexp.irs.training_set import write_training_set

    write_training_set(grid, parse_overrides(settings, trials), where or (), first, out)
