"""How a launch runs. None of this changes what a trial gives."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Literal, NamedTuple, Self
from urllib.parse import urlsplit

from irsexp.errors import InputError

MAX_LOCAL_WORKERS = 1024


class Shard(NamedTuple):
    number: int = 1
    of: int = 1

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read I/N. Shard 0 is shard N, so that a job array may count from 0 or from 1."""
        found = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
        if not found or int(found[2]) == 0 or int(found[1]) > int(found[2]):
            raise InputError(f"--shard {text}: write I/N, with I from 1 to N (or from 0 to N-1), as in --shard 2/8.")
        return cls(int(found[1]), int(found[2]))

    def share(self, count: int) -> range:
        """Return this shard's numbers among 0 … count − 1: every N-th, so that a larger count only adds to them."""
        return range((self.number - 1) % self.of, count, self.of)


@dataclass(frozen=True)
class Options:
    workers: int | None = None
    serial: bool = False
    address: str | None = None
    shard: Shard | None = None
    retry: bool = False
    allow_changes: bool = False
    rerun: bool = False
    backend: str | None = None

    def __post_init__(self) -> None:
        if self.backend not in (None, "processes", "ray"):
            raise InputError(f"--backend must be processes or ray, not {self.backend!r}.")
        if self.serial and self.backend:
            raise InputError("--serial runs in this one process, so it cannot go with --backend. Leave one out.")
        if self.address is not None and self.backend == "processes":
            raise InputError("--address names a Ray cluster, so it cannot go with --backend processes. Leave one out.")
        if self.rerun and self.allow_changes:
            raise InputError("--rerun replaces changed rows, and --allow-changes keeps them. Leave one of them out.")
        if self.serial and self.address is not None:
            raise InputError("--serial uses no Ray, so it cannot go with --address. Leave one of them out.")
        if self.serial and self.workers not in (None, 1):
            raise InputError("--serial runs in this one process, so it cannot go with --workers. Leave one out.")
        if self.address not in (None, "auto"):
            host_and_port(self.address or "")
        if self.workers is not None and (not isinstance(self.workers, int) or self.workers < 1):
            raise InputError(f"--workers must be a whole number from 1 up, not {self.workers!r}.")
        if self.mode in ("local", "cluster") and not find_spec("ray"):
            raise InputError("Ray is not installed, and Intel Macs cannot have it. Add --backend processes.")
        if self.mode != "cluster" and (self.workers or 0) > MAX_LOCAL_WORKERS:
            raise InputError(
                f"--workers may be at most {MAX_LOCAL_WORKERS} on one machine. Leave it out for all cores."
            )

    @property
    def mode(self) -> Literal["serial", "processes", "local", "cluster"]:
        """`processes` is plain workers, `local` a private Ray on this machine, and `cluster` somebody's Ray."""
        if self.serial:
            return "serial"
        if self.address:
            return "cluster"
        backend = self.backend or ("processes" if self.workers is None else "ray")
        return "processes" if backend == "processes" else "local"


def usable_cores() -> int:
    import joblib  # unlike Ray, it heeds both a container's quota and a batch system's affinity mask

    cores = int(joblib.cpu_count())
    return min(cores, _cores_from_slurm() or cores)


def _cores_from_slurm() -> int:
    """Return the cores that Slurm has given to this process, or 0. Not every cluster confines a job to them."""

    def count(name: str) -> int:
        text = os.environ.get(f"SLURM_{name}", "")
        return int(text) if text.isdecimal() else 0

    if count("STEP_NUM_TASKS") > 1:  # srun has started several programs, which share the job's cores
        return count("CPUS_PER_TASK") or 1
    return count("CPUS_ON_NODE") or count("CPUS_PER_TASK")


def host_and_port(address: str) -> tuple[str, int]:
    with suppress(ValueError):
        place = urlsplit(address if "://" in address else f"ray://{address}")
        if place.scheme == "ray" and place.hostname and place.port:
            return place.hostname, place.port
    raise InputError(f"--address {address!r}: give the Ray head's HOST:PORT (the port is often 6379), or auto.")
