"""Starting, asking and stopping the process of one entrant (POSIX only)."""

import json
import os
import select
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .results import Trial

_START_LIMIT = 300.0  # seconds for imports and compilation
_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")
}
# The checkout goes last on the path, so that it cannot shadow an installed package.
_BOOTSTRAP = (
    f"import sys; sys.path.append({str(Path(__file__).resolve().parent.parent)!r}); "
    "import importlib; importlib.import_module(sys.argv[1]).serve(*sys.argv[2:])"
)


class NotInstalled(Exception):
    """No interpreter has the entrant."""


class Crashed(Exception):
    """The entrant's process ended by itself."""


class Worker:
    def __init__(
        self,
        python: str,
        module: str,
        entrant: str,
        problem_folder: Path,
        one_thread: bool = False,
    ) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        self._log = Path(self._scratch.name, "log")
        with self._log.open("w") as log:
            self._process = subprocess.Popen(
                [python, "-c", _BOOTSTRAP, module, entrant, problem_folder],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                env=os.environ | (_ONE_THREAD if one_thread else {}),
                cwd=self._scratch.name,
                start_new_session=True,  # so that `stop` also reaches R
            )

    def fit(self, tol: float | None, limit: float) -> Trial:
        print(json.dumps(tol), file=self._process.stdin, flush=True)
        return Trial(**self.receive(limit))

    def repeat(
        self, first: Trial, seconds: float, most: int = 7, limit: float | None = None
    ) -> Iterator[float]:
        """The time of `first`, then of the same fit until they add up to `seconds`."""
        times = [first.seconds]
        yield first.seconds
        while len(times) < most and sum(times) < seconds:
            times.append(self.fit(first.tol, limit or 60 + 3 * first.seconds).seconds)
            yield times[-1]

    def receive(self, limit: float) -> dict[str, Any]:
        if not select.select([self._process.stdout], [], [], max(limit, 0))[0]:
            raise TimeoutError
        if line := self._process.stdout.readline():
            return json.loads(line)
        last_words = self._log.read_text(errors="replace").strip().splitlines()[-2:]
        raise Crashed(f"exit code {self._process.wait()}: {' '.join(last_words)}")

    def stop(self) -> None:
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.communicate()
        self._scratch.cleanup()


@contextmanager
def running(
    entrant: str,
    folder: Path,
    pythons: Sequence[str],
    module: str = "benchmarks.worker",
    one_thread: bool = False,
) -> Iterator[Worker]:
    """The entrant, ready to fit, in the first interpreter that has it."""
    for python in pythons:
        worker = Worker(python, module, entrant, folder, one_thread)
        try:
            if worker.receive(_START_LIMIT)["installed"]:
                yield worker
                return
        finally:
            worker.stop()
    raise NotInstalled
