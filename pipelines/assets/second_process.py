"""Gives the steps that rest on the triangle to a second process, where a fleet has many small products.

Their arrays are so small that threads would only take turns at the interpreter. The second process derives
the month's exposure for itself and stores its tables in the run's folder.
"""

import logging
import os
import pickle
import subprocess
import sys
import time
import traceback
from collections.abc import Collection
from concurrent.futures import Future, wait
from contextlib import suppress
from datetime import date
from threading import Thread
from typing import IO, TYPE_CHECKING

from pipelines.assets.run_context import RunContext
from pipelines.errors import RunError
from pipelines.progress import LOG, check_stop
from pipelines.tuning import release_freed_memory, tune_process

if TYPE_CHECKING:
    from pipelines.analyses.month import Month

# Fewer products do not repay its start. With more claims, threads do as well and need no second copy of them.
_LEAST_PRODUCTS, _MOST_CLAIMS = 25, 500_000


def timed_step(month: "Month", step: str) -> float:
    """Computes and stores the step, and gives its seconds."""
    began = time.monotonic()
    month.compute(step)
    return round(time.monotonic() - began, 2)


class SecondProcess:
    """It has no `steps` unless it has been started."""

    def __init__(self, run: RunContext, as_of: date) -> None:
        self.steps: dict[str, Future[float]] = {}
        self._run, self._as_of = run, as_of
        self._started: tuple[subprocess.Popen[bytes], Thread] | None = None

    def start_if_it_pays(self, month: "Month", selected: Collection[str]) -> None:
        from pipelines.analyses.stages import FITS, STAGES

        on_triangle = ["triangle"]
        # The backtests need most memory, so the stages that take a further fit come after them.
        stages = sorted(((stage.name, stage.fits) for stage in STAGES), key=lambda each: len(each[1]))
        for name, fits in [*((fit.name, fit.fits) for fit in FITS), *stages]:
            on_triangle += [name] if set(fits) & set(on_triangle) else []
        if (
            self._run.config.resources.parallel_tasks() < 2
            or not {each.name for each in STAGES} <= set(selected)
            or month.known.units["product"].n_unique() < _LEAST_PRODUCTS
            or len(month.known.claims) > _MOST_CLAIMS
        ):
            return
        self.steps = {step: Future() for step in on_triangle if step in selected}
        # In a process group of its own it gets no Ctrl-C: this process ends it.
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            process_group=0,
        )
        self._started = (
            process,
            Thread(target=self._talk, args=(month, process.stdin, process.stdout), daemon=True),
        )
        self._started[1].start()

    def wait_for(self, step: str) -> float:
        """Gives the step's seconds once its tables are stored, or raises what stopped the process."""
        while not wait([self.steps[step]], timeout=0.2).done:
            check_stop()
        return self.steps[step].result()

    def end(self) -> None:
        if self._started:
            process, talk = self._started
            with suppress(BrokenPipeError), process:
                process.kill()
                talk.join()

    def _talk(self, month: "Month", orders: IO[bytes], answers: IO[bytes]) -> None:
        failure: BaseException = RunError(
            f"{self._run.project.config_file}: a process of the run was killed, perhaps for lack of memory. "
            "Set threads = 1 under [resources], and run again."
        )
        try:
            with suppress(EOFError, OSError, pickle.UnpicklingError):
                pickle.dump((self._run.project, self._run.work, self._as_of, list(self.steps)), orders)
                orders.flush()
                while not isinstance(answer := pickle.load(answers), BaseException):
                    if isinstance(answer, str):
                        LOG.info(answer)
                    else:
                        step, seconds, fit = answer
                        if fit is not None:
                            month.take_fit(step, fit)
                        self.steps[step].set_result(seconds)
                failure = answer
        finally:
            for step in (each for each in self.steps.values() if not each.done()):
                step.set_exception(failure)


class _Answers(logging.Handler):
    """Sends the first process each line of progress, each step with its seconds, and any failure."""

    def __init__(self) -> None:
        super().__init__()
        self._pipe = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # Nothing that a library prints may enter the pipe.

    def emit(self, record: logging.LogRecord) -> None:
        self.send(record.getMessage())

    def send(self, answer: object) -> None:
        with suppress(BrokenPipeError):
            self._pipe.write(pickle.dumps(answer))
            self._pipe.flush()


def _end_with_the_first_process() -> None:
    """Standard input closes even if that one is killed outright."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


def _serve() -> None:
    tune_process()
    answers = _Answers()
    LOG.setLevel(logging.INFO)
    LOG.addHandler(answers)
    project, work, as_of, steps = pickle.load(sys.stdin.buffer)
    Thread(target=_end_with_the_first_process, daemon=True).start()
    try:
        month = RunContext(project, work).month(as_of)
        for step in steps:
            # The first process needs the strata for `compare`, and would have to fit the rates for them.
            answers.send((step, timed_step(month, step), month.fit(step) if step == "strata" else None))
            release_freed_memory()
    except Exception as error:
        error.add_note(traceback.format_exc())
        answers.send(error)
    os._exit(0)


if __name__ == "__main__":
    _serve()
