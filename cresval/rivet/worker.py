"""The script that Rivet's own Python runs. It needs nothing but Rivet and the standard library.

It sets the analyses up once. Each request is then served by a forked copy, so no request leaves a
trace in the next, and a crash costs only the copy. `process.py` is the other end.
"""

from __future__ import annotations

import contextlib
import ctypes
import importlib
import mmap
import os
import pickle
import signal
import sys
from array import array
from itertools import compress
from pathlib import Path
from typing import Any

_PROTOCOL = 4  # of pickle; Rivet's Python may be older than ours
_SET_SIGNAL_AT_PARENTS_DEATH = 1


class Server:
    """`events` and `output` name open files that both ends share."""

    def __init__(self, setup: dict[str, Any], events: str, output: str) -> None:
        self.rivet: Any = importlib.import_module("rivet")
        self.names, self.events, self.output = setup["analyses"], events, output
        self.record = memoryview(mmap.mmap(-1, 8)).cast("q")  # where a copy is, should it crash
        self.libraries = setup["libraries"]
        os.environ["RIVET_ANALYSIS_PLUGINS"] = " ".join(self.libraries)
        self.rivet.setLogLevel("Rivet", self.rivet.LEVELS["WARN"])
        self.handler = self.rivet.AnalysisHandler()
        self.handler.setCheckBeams(setup["check_beams"])
        for name in self.names:
            self.handler.addAnalysis(name)
        self.run = self.rivet.Run(self.handler)

    def running(self) -> list[str]:
        """Rivet drops unknown analyses, and at the start those for other beams."""
        return [name for name in self.names if name in self.handler.analysisNames()]

    def start(self) -> None:
        """Have the analyses book their objects, for the beams of the event in the file."""
        if not self.run.init(self.events):
            raise RuntimeError("Rivet cannot read the first record")
        # Some analyses warn of every other event, which takes as long as analysing it.
        self.rivet.setLogLevel("Rivet", self.rivet.LEVELS["ERROR"])

    def describe(self) -> dict[str, Any]:
        analyses = {}
        for name in self.names:
            plain_name = name.split(":")[0]
            analysis = self.rivet.getAnalysis(plain_name)
            analyses[name] = {
                "is_reentrant": analysis.reentrant(),
                "beam_pids": analysis.requiredBeamIDs(),
                "beam_energies": analysis.requiredBeamEnergies(),
                "data_file": analysis.refFile(),
                "plot_file": self.rivet.findAnalysisPlotFile(analysis.name() + ".plot"),
            }
        return analyses

    def state(self) -> dict[str, Any]:
        """All objects as they are before any event, as numbers and as YODA text."""
        numbers = array("d", self.handler.serializeContent(False))
        return {"paths": self.handler.getRawAOPaths(), "numbers": numbers, "text": self._text()}

    def fill(
        self,
        count: int,
        seed: int,
        moments: dict[int, list[tuple[int, int]]],
        weight: float = 1.0,
        finalize: bool = False,
        trace: bool = False,
    ) -> dict[str, Any]:
        """Analyse `count` records, and list for each the slots that it adds to, and how much.

        The first slots are the bins of all objects. `moments` gives for a bin its further slots,
        each with its place among the serialised numbers.
        """
        os.environ["RIVET_RANDOM_SEED"] = str(seed)
        handler, run = self.handler, self.run
        counts, slots, amounts = array("q"), array("q"), array("d")
        bins: list[int] = []
        before = handler.serializeContent(True)
        if trace:
            self.rivet.setLogLevel("Rivet.AnalysisHandler", self.rivet.LEVELS["TRACE"])
        run.openFile(self.events, weight)
        for record in range(count):
            self.record[0] = record
            if not run.readEvent():
                raise RuntimeError("Rivet cannot read this record")
            run.processEvent()
            handler.collapseEventGroup()
            fractions = handler.fillFractions()
            bins = bins or list(range(len(fractions)))
            # Fills can cancel in a bin's weight and still move its moments.
            filled = list(compress(bins, handler.fillOutcomes() if moments else fractions))
            start = len(slots)
            slots.extend(filled)
            amounts.extend(map(fractions.__getitem__, filled))
            # This call is slow, and only profiles and the like need it.
            if with_moments := [place for place in filled if place in moments]:
                after = handler.serializeContent(True)
                if len(after) != len(before):
                    raise RuntimeError("an object has changed its size while events were analysed")
                for place in with_moments:
                    for slot, position in moments[place]:
                        slots.append(slot)
                        amounts.append(after[position] - before[position])
                before = after
            counts.append(len(slots) - start)
        self.record[0] = -1
        answer = {"counts": counts, "slots": slots, "amounts": amounts}
        return answer | {
            "layout": handler.fillLayout(),
            "numbers": array("d", handler.serializeContent(True)),
            "text": self._finalize_as_unweighted(count) if finalize else None,
        }

    def finalize(self, numbers: array[float]) -> bytes:
        """The YODA file that Rivet writes if its objects hold these numbers."""
        self.handler.deserializeContent(numbers.tolist())
        self.handler.finalize()
        return self._text()

    def _finalize_as_unweighted(self, count: int) -> bytes:
        self.handler.setCrossSection(count, count**0.5)
        self.handler.finalize()
        return self._text()

    def _text(self) -> bytes:
        with Path(self.output).open("w+") as file:
            self.handler.writeData(file)
        return Path(self.output).read_bytes()

    def in_a_copy(self, method: str, arguments: dict[str, Any]) -> dict[str, Any]:
        self.record[0] = -1
        reading, writing = os.pipe()
        copy = os.fork()
        if copy == 0:
            try:
                os.close(reading)
                with contextlib.suppress(AttributeError):  # only Linux has this
                    ctypes.CDLL(None).prctl(_SET_SIGNAL_AT_PARENTS_DEATH, signal.SIGKILL)
                with os.fdopen(writing, "wb") as pipe:
                    pickle.dump(attempt(getattr(self, method), **arguments), pipe, _PROTOCOL)
            finally:
                os._exit(0)
        os.close(writing)
        with os.fdopen(reading, "rb") as answer:
            data = answer.read()
        status = os.waitstatus_to_exitcode(os.waitpid(copy, 0)[1])
        reply = pickle.loads(data) if data and status == 0 else {"status": status}
        return {**reply, "record": self.record[0]}


def attempt(function: Any, **arguments: Any) -> dict[str, Any]:
    try:
        return {"answer": function(**arguments)}
    except Exception as error:
        return {"error": str(error) or type(error).__name__}


def serve(events: str, output: str) -> None:
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # as it is for a background job
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Rivet prints to standard output, which from here on goes to the log.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    requests = sys.stdin.buffer
    server = Server(pickle.load(requests), events, output)
    while True:
        try:
            method, arguments = pickle.load(requests)
        except EOFError:
            os._exit(0)
        reply = attempt(server.start) if method == "start" else server.in_a_copy(method, arguments)
        pickle.dump(reply, replies, _PROTOCOL)
        replies.flush()


def describe(question: str) -> None:
    """Print the version and the libraries of analyses, and on request all analyses' names."""
    import json

    rivet: Any = importlib.import_module("rivet")
    found = {"version": rivet.version()}
    found["tells_fills"] = hasattr(rivet.AnalysisHandler, "fillFractions")
    if found["tells_fills"]:
        found["libraries"] = rivet.analysisPlugins()
        found["standard_folder"] = rivet.getAnalysisLibPaths()[-1:]
    if question == "names":
        found["names"] = rivet.allAnalysisNames()
    print("\n" + json.dumps(found), flush=True)
    os._exit(0)


if __name__ == "__main__":
    {"serve": serve, "describe": describe}[sys.argv[1]](*sys.argv[2:])  # type: ignore[operator]
