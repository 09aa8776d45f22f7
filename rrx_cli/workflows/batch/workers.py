"""Runs tasks in other processes, so that a scene which crashes GDAL takes only itself down."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import TYPE_CHECKING, Any

from rrx_cli.workflows.batch.state import FAILED, RETRY
from rrx_cli.workflows.batch.task import Outcome, Task

if TYPE_CHECKING:
    from rrx_cli.engine.cluster import Cluster

# These come from outside, as when memory runs out, and say nothing about the scene.
_STOPPED = ("SIGKILL", "SIGTERM", "SIGHUP", "SIGXCPU", "SIGXFSZ")
_GRACE_SECONDS = 10


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs,), daemon=True)
        self.process.start()
        theirs.close()

    def begin(self, task: Task) -> None:
        self.task = task
        with suppress(OSError):  # a dead worker is noticed when its answer is due
            self.pipe.send(task)

    def outcome(self) -> Outcome:
        try:
            outcome: Outcome = self.pipe.recv()
        except (EOFError, OSError):
            self.process.join()
            code = self.process.exitcode or 0
            code = 128 - code if code > 128 else code
            cause = signal.Signals(-code).name if -32 < code < 0 else f"exit code {code}"
            status, verb = (RETRY, "was stopped") if cause in _STOPPED else (FAILED, "crashed")
            error = f"{self.task.entry.scene}: the process that read it {verb} ({cause})"
            return Outcome(self.task.ended(status, error=error))
        return outcome

    def stop(self, busy: bool) -> None:
        self.pipe.close()
        if busy:
            self.process.terminate()
        self.process.join(_GRACE_SECONDS)
        self.process.kill()


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    threading.Thread(target=_die_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(pipe.recv().run())


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def run_in_processes(tasks: Sequence[Task], jobs: int) -> Iterator[Outcome]:
    """Outcomes as they come."""
    queue = deque(tasks)
    idle: list[_Worker] = []
    busy: dict[Any, _Worker] = {}
    try:
        while queue or busy:
            while queue and len(busy) < jobs:
                idle = [worker for worker in idle if worker.process.is_alive()]
                worker = idle.pop() if idle else _Worker()
                busy[worker.pipe] = worker
                worker.begin(queue.popleft())
            for pipe in wait(list(busy)):
                outcome = busy[pipe].outcome()
                idle.append(busy.pop(pipe))
                yield outcome
    finally:
        for worker in (*busy.values(), *idle):
            worker.stop(busy=worker.pipe in busy)


def run_on_cluster(tasks: Sequence[Task], cluster: Cluster) -> Iterator[Outcome]:
    from rrx_cli.engine.cluster import WorkersDiedError

    queue = deque(tasks)
    running: list[tuple[Task, Any]] = []
    while queue or running:
        room = 2 * sum(cluster.threads())
        while queue and len(running) < room:
            task = queue.popleft()
            running.append((task, cluster.submit(task.run)))
        cluster.wait_for_any([remote for _, remote in running])
        for task, remote in [pair for pair in running if pair[1].future.done()]:
            running = [pair for pair in running if pair[1] is not remote]
            try:
                yield remote.result()
            except WorkersDiedError as error:
                # Other scenes share a worker's process, so this one may be innocent.
                yield Outcome(task.ended(RETRY, error=f"{task.entry.scene}: {error}"))
