"""What the user asks of Slurm, and the options of `sbatch` that follow from it."""

import os
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from irsexp.errors import InputError
from irsexp.running.options import Options

_REFUSED = {
    ("--array", "-a"): "--slurm N sets the array. To run at most 8 jobs at a time, write --array=%8",
    ("--wrap", ""): "irsexp writes the batch script",
    ("--wait", "-W"): "the launch returns at once. Follow the jobs with `irsexp status`",
    ("--test-only", ""): "it submits nothing. Use `irsexp check` to try a grid",
    ("--quiet", "-Q"): "irsexp must read the job's id",
}
_LIMIT = re.compile(r"--array=(%[1-9]\d*)")


@dataclass(frozen=True)
class Request:
    jobs: int
    options: Options
    words: tuple[str, ...]  # for sbatch, as the user gave them
    limit: str = ""  # on the jobs that run at a time, as in "%8"

    @classmethod
    def parse(cls, jobs: int | None, sbatch: Sequence[str], options: Options) -> Self:
        if jobs is None:
            raise InputError("--sbatch gives options to Slurm, so it needs --slurm N.")
        if jobs < 1:
            raise InputError(f"--slurm must be a number of jobs from 1 up, not {jobs}.")
        if options.address is not None or options.shard:
            other = "--shard" if options.shard else "--address"
            raise InputError(f"--slurm shares the trials out among its own jobs, so it cannot go with {other}.")
        words = [word for text in sbatch for word in _split(text)]
        limits = [found[1] for word in words if (found := _LIMIT.fullmatch(word))]
        request = cls(jobs, options, tuple(word for word in words if not _LIMIT.fullmatch(word)), "".join(limits[-1:]))
        request._check_words()
        return request

    def _check_words(self) -> None:
        for (long, short), reason in _REFUSED.items():
            if self._has(long, short):
                raise InputError(f"--sbatch {long} cannot be used: {reason}.")
        if self.options.workers and self._has("--cpus-per-task", "-c"):
            raise InputError("--workers sets each job's cores, and so does --cpus-per-task. Leave one of them out.")
        for before, word in zip(("=", *self.words), self.words, strict=False):
            if word == "--" or (not word.startswith("-") and ("=" in before or not before.startswith("-"))):
                raise InputError(f'--sbatch: {word!r} is not an option. Write options as in --sbatch "--time=1:00:00".')

    def _has(self, long: str, short: str) -> bool:
        """sbatch also takes the first letters of a long option."""
        names = (word.partition("=")[0] for word in self.words)
        return any((len(name) > 3 and long.startswith(name)) or (short and name.startswith(short)) for name in names)

    def defaults(self) -> list[str]:
        """They stand in the script, where any option overrides them. But sbatch refuses two kinds of memory option."""
        sets_memory = any(word.startswith("--mem") and "bind" not in word for word in self.words)
        sets_memory |= any(name.startswith("SBATCH_MEM_PER_") for name in os.environ)
        memory = [] if sets_memory else ["--mem-per-cpu=2G"]
        return ["--job-name=irsexp", "--cpus-per-task=1", "--time=04:00:00", *memory]

    def array_options(self, jobs: int) -> list[str]:
        cores = [f"--cpus-per-task={self.options.workers}"] if self.options.workers else []
        return [*cores, *self.words, f"--array=1-{jobs}{self.limit}"]

    def joining_options(self, array_id: str, cluster: str) -> list[str]:
        """The last job goes where the array went, and starts when all of the array has ended in any way."""
        words = [word for word in self.words if word not in ("--hold", "-H")]
        return [*words, f"--dependency=afterany:{array_id}", *([f"--clusters={cluster}"] if cluster else [])]


def _split(text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError as error:
        raise InputError(f"--sbatch {text}: {str(error).lower()}.") from None
