"""What the relay tells the launch, and how messages travel between the two."""

import pickle
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any


@dataclass(frozen=True)
class Node:
    id: str
    address: str
    cores: int


@dataclass(frozen=True)
class Joining:
    address: str  # of the head, with "auto" resolved


@dataclass(frozen=True)
class Broken:
    reason: str


@dataclass(frozen=True)
class Survey:
    """The cluster's nodes and free cores. It is sent about once a second while the head answers."""

    nodes: tuple[Node, ...]  # the living ones that have cores
    free_cores: int


@dataclass(frozen=True)
class Answer:
    request: int
    value: Any


@dataclass(frozen=True)
class CallFailure:
    request: int
    reason: str
    raised: bool  # the call ran, and raised an exception
    out_of_memory: bool
    cut_off: bool  # its node was taken away, or cannot be reached
    living_node_ids: frozenset[str]


Message = Joining | Broken | Survey | Answer | CallFailure


def send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe, protocol=5)
    pipe.flush()


def received(pipe: IO[bytes]) -> Iterator[Any]:
    """Yield messages until the other side closes the pipe or dies."""
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            yield pickle.load(pipe)
