"""The draws of one point of a grid as a file, from which a model can be trained."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np
import psutil
from numpy.typing import NDArray
from pydantic import ValidationError

from irs_core.channels.drawing import estimate
from irs_core.model.keys import entries_of
from irs_core.streams import Streams
from irsexp.analysis.keys import distinct_values
from irsexp.analysis.selection import matching, resolve, settings_text
from irsexp.analysis.writing import replacing
from irsexp.errors import InputError
from irsexp.grid.loading import Unsolved, load_unsolved
from irsexp.notes import counted, note, warn
from irsexp_base.settings import flat_values
from irsexp_tasks.catalog import DEFAULT_TASK
from irsexp_tasks.irs.network import NetworkTask
from irsexp_tasks.point import Point
from irsexp_tasks.user_code.shipping import UserCodeError

FORMAT_VERSION = 1
_MAT_VARIABLE_BYTES = 2**31 - 1024
Arrays = dict[str, NDArray[Any]]


def write_training_set(
    source: str, overrides: Mapping[str, object], where: Sequence[str], first: int, path: Path
) -> None:
    if (write := _WRITERS.get(path.suffix.lower())) is None:
        raise InputError(f"--out {path}: end the name in one of {', '.join(_WRITERS)}.")
    grid = load_unsolved(source, overrides)
    task, seed, trials = cast(NetworkTask, grid.task), grid.study.seed, range(first, first + grid.study.trials)
    if grid.study.task != DEFAULT_TASK and not (task.own_channels or task.keys.keys() & set(grid.combinations[0])):
        raise InputError(f"{source} has no [scenario], so it does not say which channels to draw. Add that table.")
    try:
        point = task.point(_of_channels(task, _chosen_point(task, grid, where)))
        faults = [fault.message for fault in NetworkTask.input_faults(task, [point], trials.stop)]
        if fault := NetworkTask.refusal(task, point) or "; ".join(faults):
            raise InputError(f"{source}: {fault.rstrip('.')}.")
        arrays = _drawn(task, point, seed, trials, path)
    except InputError:
        raise
    except ValidationError as error:
        raise InputError(f"{source}: {error.errors()[0]['msg'].removeprefix('Value error, ')}.") from None
    except (TypeError, ValueError, UserCodeError) as error:  # of a user's generator
        raise InputError(f"{source}: {str(error).rstrip('.')}.") from None
    with replacing(path) as file:
        write(file, arrays)
    print(path)
    note(f"It holds {counted(len(trials), 'draw')}: the trials {trials[0]:,} to {trials[-1]:,} of the seed {seed}.")
    for warning in [
        *NetworkTask.input_warnings(task, [point]),
        *_overlap_warnings(task, grid, trials),
    ]:
        warn(warning)


def _of_channels(task: NetworkTask, point: Point) -> dict[str, Any]:
    """Return the point's values without those of `[method]`."""
    method = {name for name, key in task.keys.items() if key.table == "method"}
    return {name: value for name, value in point.parameters.items() if name not in method}


def _chosen_point(task: NetworkTask, grid: Unsolved, where: Sequence[str]) -> Point:
    """Return one of the points that `where` leaves, which must all draw the same problems."""
    given = [Point(str(index), task.completed(values)) for index, values in enumerate(grid.combinations)]
    points = [Point(each.point_id, {**flat_values(task.scenario(each)), **each.parameters}) for each in given]
    points = matching(points, resolve(where, points, "--where"))

    def generators_options(point: Point) -> tuple[object, ...]:
        return tuple(function.options for function in NetworkTask.functions(task, point).values())

    chosen = [given[int(point.point_id)] for point in points]
    networks = {(task.scenario(each), generators_options(each)): point for each, point in zip(chosen, points)}  # noqa: B905
    if len(networks) > 1:
        left, example = list(networks.values()), {}
        for name in dict.fromkeys(name for point in chosen for name in _of_channels(task, point)):
            if len(values := distinct_values(left, name)) > 1:
                example[name] = values[0]
                left = matching(left, example)
        flags = " ".join(f"--where {shlex.quote(settings_text({name: value}))}" for name, value in example.items())
        raise InputError(f"The grid has {len(networks):,} networks, and a file holds one. Choose it, as in: {flags}")
    return chosen[0]


def _drawn(task: NetworkTask, point: Point, seed: int, trials: range, path: Path) -> Arrays:
    """Return the entries of a problem file. Each matrix has a leading axis over the trials."""
    scenario, stacks = task.scenario(point), Arrays()
    for index, trial in enumerate(trials):
        draw = task.draw(scenario, seed, trial, point.options)
        matrices = draw.problem.links._asdict()
        if (seen := estimate(scenario, draw, Streams(seed, trial))) is not draw.problem:
            matrices |= {f"estimated_{name}": matrix for name, matrix in seen.links._asdict().items()}
        if not stacks:
            _check_size([matrix.nbytes for matrix in matrices.values()], len(trials), path)
            stacks = {name: np.empty((len(trials), *each.shape), each.dtype) for name, each in matrices.items()}
        for name, matrix in matrices.items():
            stacks[name][index] = matrix
    others = entries_of(draw.problem) | {"seed": seed, "trial": trials, "format_version": FORMAT_VERSION}
    return stacks | {name: np.asarray(value) for name, value in others.items()}


def _check_size(matrix_bytes: Sequence[int], count: int, path: Path) -> None:
    most = psutil.virtual_memory().available // (2 * sum(matrix_bytes))
    if path.suffix.lower() == ".mat":
        most = min(most, _MAT_VARIABLE_BYTES // max(matrix_bytes))
    if count > most:
        raise InputError(
            f"--out {path}: {count:,} draws take {count * sum(matrix_bytes) / 1e9:,.1f} GB, and only {most:,} fit in "
            "one such file here. Write several files with fewer --trials, each from another --first."
        )


def _overlap_warnings(task: NetworkTask, grid: Unsolved, trials: range) -> list[str]:
    """Warn if a launch of the grid, as it is written, would test on some of these draws."""
    test = grid.study_in_file
    shared = len(range(trials.start, min(trials.stop, test.trials)))
    if not shared or (test.seed != grid.study.seed and not task.files):
        return []
    remedy = (
        f"--first {test.trials}, since channel files ignore the seed" if task.files else f"--set seed={test.seed ^ 1}"
    )
    return [
        f"A launch of this grid uses {shared:,} of the same draws, so a model that is trained on this file would be "
        f"tested on its training data. For a training set, add {remedy}."
    ]


def _write_npz(file: BinaryIO, arrays: Arrays) -> None:
    np.savez(file, allow_pickle=False, **arrays)


def _write_mat(file: BinaryIO, arrays: Arrays) -> None:
    import scipy.io

    def for_matlab(name: str, array: NDArray[Any]) -> Any:
        """MATLAB's integers round whatever they are multiplied by, so counts go as doubles. Lists of text are cells."""
        if array.dtype.kind == "U":
            return array.astype(object) if array.ndim else str(array)
        return array.astype(np.float64) if array.dtype.kind == "i" and name != "seed" else array

    scipy.io.savemat(file, {name: for_matlab(name, array) for name, array in arrays.items()}, oned_as="column")


def _write_h5(file: BinaryIO, arrays: Arrays) -> None:
    import h5py

    with h5py.File(file, "w") as content:
        for name, array in arrays.items():
            content[name] = array.astype(h5py.string_dtype()) if array.dtype.kind == "U" else array


_WRITERS = {".npz": _write_npz, ".mat": _write_mat, ".h5": _write_h5}
