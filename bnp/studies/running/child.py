"""The program of a worker process: it answers pickled requests on its standard input."""

import faulthandler
import logging
import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from typing import Any

from bnp.studies.running.machine import describe_environment
from bnp.studies.running.measuring import measure, warm_up
from bnp.studies.task import Dataset, Record, Settings, Task


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a run cut short must not pass for finished
    faulthandler.enable()
    if "--announce" in sys.argv:
        logging.getLogger("bnp").setLevel(logging.INFO)
        logging.basicConfig(format="\n%(message)s")
    # Whatever a library prints must stay out of the replies.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    while True:
        reply = _answer(*requests.get())
        try:
            pickle.dump(reply, replies, pickle.HIGHEST_PROTOCOL)
            replies.flush()
        except BrokenPipeError:
            os._exit(0)
        del reply


def _listen(requests: "queue.SimpleQueue[Any]") -> None:
    """The input ends when the parent does, however it dies; so no orphan goes on solving."""
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _answer(dataset: Dataset, task: Task, options: Settings, may_restart: bool) -> Record | None:
    """The run's outcome, or None to ask for a fresh process."""
    try:
        # Compiling leaves much memory behind, which would count against every later run.
        if warm_up(dataset, task, options) and may_restart:
            return None
        outcome = measure(dataset, task, options)
    except Exception as error:
        message = f"{type(error).__name__}: {error}"
        failure = {"status": "failed", "message": message, "traceback": traceback.format_exc()}
        outcome = {"result": failure, "stats": {}}
    return outcome | describe_environment()


if __name__ == "__main__":
    main()
