"""A file's checked and sorted rows, kept on disk between an import's passes.

A large file is read in a process of its own. In a thread, it would make every step of every sale
wait its turn for the interpreter.
"""

import asyncio
import os
import pickle
import subprocess
import sys
from collections.abc import AsyncGenerator, Generator
from contextlib import closing, suppress
from typing import IO, Any

from vending.errors import Problem
from vending.operations.imports.reading import Findings, Job, Message, read
from vending.tabular.source import size_of

_SMALL_FILE_BYTES = 64_000
_PROGRESS_SECONDS = 0.2


class Spool:
    findings: Findings
    """Known once `fill` has ended."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._offsets: list[int] = []
        self._percent = 0
        self._abandoned = False

    def __len__(self) -> int:
        return len(self._offsets)

    def __getitem__(self, batch: int) -> list[tuple[Any, ...]]:
        self._file.seek(self._offsets[batch])
        rows: list[tuple[Any, ...]] = pickle.load(self._file)
        return rows

    def append(self, pickled_rows: bytes) -> None:
        self._offsets.append(size_of(self._file))
        self._file.write(pickled_rows)

    async def fill(self, upload: IO[bytes], job: Job) -> AsyncGenerator[int, None]:
        """Read the upload, yielding the percentage done."""
        work = asyncio.create_task(asyncio.to_thread(self._collect, upload, job))
        try:
            while not work.done():
                yield self._percent
                await asyncio.wait([work], timeout=_PROGRESS_SECONDS)
        finally:
            self._abandoned = True
            await asyncio.shield(work)

    def _collect(self, upload: IO[bytes], job: Job) -> None:
        reader = read if size_of(upload) <= _SMALL_FILE_BYTES else _read_apart
        with closing(reader(upload, job)) as messages:
            for message in messages:
                if self._abandoned:
                    return
                if isinstance(message, int):
                    self._percent = message
                elif isinstance(message, bytes):
                    self.append(message)
                else:
                    self.findings = message


def _read_apart(upload: IO[bytes], job: Job) -> Generator[Message, None, None]:
    program = f"from {__name__} import _answer_parent; _answer_parent()"
    with subprocess.Popen(
        [sys.executable, "-P", "-c", program, pickle.dumps(job).hex()],
        stdin=upload,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,
    ) as child:
        try:
            message = None
            while child.stdout and not isinstance(message, Findings):
                if isinstance(message := pickle.load(child.stdout), Problem):
                    raise message
                yield message
        finally:
            child.kill()


def _answer_parent() -> None:
    job = pickle.loads(bytes.fromhex(sys.argv[1]))
    # A broken pipe means that the service has gone.
    with suppress(BrokenPipeError), os.fdopen(os.dup(sys.stdout.fileno()), "wb") as pipe:
        try:
            for message in read(sys.stdin.buffer, job):
                pickle.dump(message, pipe)
                pipe.flush()
        except Problem as problem:
            pickle.dump(problem, pipe)
