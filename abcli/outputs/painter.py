"""Draws a command's charts in a second process, while the first goes on computing.

A thread would hold the GIL against the engine's. The process only saves time: a chart that it does
not deliver is drawn here, with whatever error or warning that gives.
"""

import gc
import pickle
import subprocess
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress

from abcli.outputs.chart import Chart

Files = dict[str, bytes]  # by format

# With our own path, so that no file in the working directory can stand in for a module.
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_READY = b"abcli painter\n"


class Painter:
    """This one draws a chart here, when its files are asked for."""

    def __init__(self, formats: Sequence[str]) -> None:
        self.formats = formats

    def expect(self, charts: Iterable[Chart]) -> None:
        """Their files will be asked for."""

    def files(self, chart: Chart) -> Files:
        if not self.formats:
            return {}
        from abcli.outputs.figures import render  # Matplotlib is slow to import

        return render(chart, self.formats)


class _Beside(Painter):
    def __init__(self, formats: Sequence[str]) -> None:
        super().__init__(formats)
        self._process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self._messenger = ThreadPoolExecutor(1, "abcli-painter")
        self._coming: dict[int, tuple[Chart, Future[Files | None]]] = {}
        self._greeted = False

    def _fetch(self, chart: Chart) -> Files | None:
        orders, answers = self._process.stdin, self._process.stdout
        assert orders and answers
        # A site's start-up scripts may have printed something first.
        self._greeted = self._greeted or any(line.endswith(_READY) for line in answers)
        try:
            orders.write(pickle.dumps((chart, self.formats)))
            orders.flush()
            files: Files | None = pickle.load(answers)
        except (OSError, EOFError, pickle.PickleError):
            self._process.kill()
            return None
        return files

    def expect(self, charts: Iterable[Chart]) -> None:
        for chart in charts:
            self._coming[id(chart)] = chart, self._messenger.submit(self._fetch, chart)

    def files(self, chart: Chart) -> Files:
        _, coming = self._coming.pop(id(chart), (chart, None))
        return (coming and coming.result()) or super().files(chart)

    def close(self) -> None:
        self._process.kill()
        self._messenger.shutdown(cancel_futures=True)
        with suppress(OSError), self._process:  # closes the pipes, with an order left unsent
            pass


@contextmanager
def open_painter(formats: Sequence[str], cores: int) -> Iterator[Painter]:
    """For figures in these formats. A second process pays while Matplotlib is yet to be loaded."""
    beside = None
    if formats and cores > 1 and sys.executable and "matplotlib" not in sys.modules:
        with suppress(OSError):
            beside = _Beside(formats)
    try:
        yield beside or Painter(formats)
    finally:
        if beside:
            beside.close()


def serve() -> None:
    """The second process. It ends with its input, so it cannot outlive the first."""
    gc.set_threshold(200_000)  # imports make many objects, and little garbage
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    from abcli.outputs.figures import render

    answers.write(_READY)
    while True:
        answers.flush()
        chart, formats = pickle.load(sys.stdin.buffer)
        with warnings.catch_warnings(record=True) as heard:
            files = render(chart, formats)
        pickle.dump(None if heard else files, answers)
