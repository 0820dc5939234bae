"""The process that is connected to Ray. It decides nothing: each request is a method of `Relay` and its arguments.

When its standard input ends, because the launch is over or was killed, it ends too, and a private Ray with it.
"""

import logging
import os
import shutil
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any

import ray
from ray import cloudpickle
from ray.exceptions import ActorUnavailableError, OutOfMemoryError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from irsexp.running.ray import private_names, remote
from irsexp.running.ray.messages import Answer, Broken, CallFailure, Joining, Message, Node, Survey, received, send
from irsexp.running.ray.process_tree import ProcessTree

_SURVEY_INTERVAL_S = 1.0
_LEAVING_TIME_S = 2.0
_QUIET: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}


class Relay:
    def __init__(self, replies: IO[bytes], process_tree: ProcessTree) -> None:
        self._replies, self._replies_lock, self._process_tree = replies, threading.Lock(), process_tree
        self._actors: dict[int, Any] = {}
        self._ended: SimpleQueue[tuple[int, Future[Any]]] = SimpleQueue()
        self._awaited: dict[int, Any] = {}  # Ray drops an answer to which nothing refers
        cloudpickle.register_pickle_by_value(remote)
        self._actor_class: Any = ray.remote(remote.Actor)

    def start_private(self, cores: int, scratch: str) -> None:
        private_names.leave_out_unused_services()
        ray.init("local", num_cpus=cores, include_dashboard=False, _temp_dir=scratch, **_QUIET)
        self._process_tree.remember()
        self.tell(Joining(ray.get_runtime_context().gcs_address))
        self._begin_reporting()

    def join(self, address: str, runtime_env: dict[str, Any] | None) -> None:
        self.tell(Joining(address := private_names.resolved_address(address)))
        ray.init(address, runtime_env=runtime_env, **_QUIET)
        self._begin_reporting()

    def share_job(self, pickled_job: object) -> None:
        self._job = ray.put(pickled_job)  # each node fetches it once, and its workers share the arrays

    def create(self, worker: int, options: dict[str, Any]) -> None:
        self._actors[worker] = self._actor_class.options(**options).remote()

    def kill(self, worker: int) -> None:
        ray.kill(self._actors.pop(worker))

    def call(self, request: int, worker: int, method: str, *arguments: object) -> None:
        if method == "prepare":
            arguments = (self._job, *arguments)
        self._answer(request, getattr(self._actors[worker], method).remote(*arguments))

    def call_on_node(self, request: int, node_id: str, function: str, *arguments: object) -> None:
        """Run a function of `remote` on a node. It takes no core, so it runs even where all are in use."""
        there: Any = NodeAffinitySchedulingStrategy(node_id, soft=False)
        task = ray.remote(num_cpus=0, max_retries=0, scheduling_strategy=there)(getattr(remote, function))
        self._answer(request, task.remote(*arguments))

    def tell(self, message: Message) -> None:
        with self._replies_lock, suppress(OSError):
            send(self._replies, message)

    def _answer(self, request: int, reference: Any) -> None:
        self._awaited[request] = reference
        reference.future().add_done_callback(lambda future: self._ended.put((request, future)))

    def _begin_reporting(self) -> None:
        for report in (self._report_surveys, self._report_answers):
            threading.Thread(target=report, daemon=True).start()

    def _report_surveys(self) -> None:
        while True:
            with suppress(Exception):  # the launch notices the silence
                self.tell(Survey(_living_nodes(), int(ray.available_resources().get("CPU", 0))))
            time.sleep(_SURVEY_INTERVAL_S)

    def _report_answers(self) -> None:
        while True:
            request, future = self._ended.get()
            error = future.exception()
            self.tell(_failure(request, error) if error else Answer(request, future.result()))
            del self._awaited[request]


def _living_nodes() -> tuple[Node, ...]:
    return tuple(
        Node(node["NodeID"], node["NodeManagerAddress"], cores)
        for node in ray.nodes()
        if node["Alive"] and (cores := int(node["Resources"].get("CPU", 0)))
    )


def _failure(request: int, error: BaseException) -> CallFailure:
    living: tuple[Node, ...] = ()
    with suppress(Exception):  # without a head, no node lives
        living = _living_nodes()
    return CallFailure(
        request,
        reason=repr(error.cause) if isinstance(error, RayTaskError) else str(error),
        raised=isinstance(error, RayTaskError),
        out_of_memory=isinstance(error, OutOfMemoryError),
        cut_off=isinstance(error, ActorUnavailableError) or getattr(error, "preempted", False),
        living_node_ids=frozenset(node.id for node in living),
    )


def main(scratch: str) -> None:
    """Serve requests until standard input ends. `scratch` is the folder of a private Ray, or empty."""
    # Ray prints to standard output, and its processes would inherit both pipes.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for descriptor in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
    process_tree = ProcessTree(os.getpid())
    relay, waiting, has_left = Relay(replies, process_tree), SimpleQueue[Any](), threading.Event()

    def listen() -> None:  # in a thread, since any call to Ray may hang
        for request in received(requests):
            waiting.put(request)
            del request  # it may hold the channel files
        if scratch:
            process_tree.kill()
            shutil.rmtree(scratch, ignore_errors=True)
        else:
            waiting.put(None)
            has_left.wait(_LEAVING_TIME_S)
        os._exit(0)

    threading.Thread(target=listen).start()
    try:
        while request := waiting.get():
            getattr(relay, request[0])(*request[1:])
        ray.shutdown()
    except Exception as error:
        relay.tell(Broken(str(error)))
    has_left.set()
