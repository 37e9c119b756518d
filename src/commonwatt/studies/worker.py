"""A worker process, which answers the batches on its standard input until that is closed."""

import os
import pickle
import queue
import signal
import sys
import threading
from typing import BinaryIO


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the study's own process
    asked, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a user's mechanism prints must not land among the answers
    batches: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(asked, batches), daemon=True).start()
    from commonwatt.studies.bench import work_on

    answer = b""  # says that it has started
    while True:
        sys.stdout.flush()
        try:
            pickle.dump(answer, answers)
            answers.flush()
        except OSError:
            os._exit(0)
        answer = work_on(batches.get())


def _listen(asked: BinaryIO, batches: "queue.SimpleQueue[bytes]") -> None:
    """End at once with the study's process, however that ended, and even in a long case."""
    try:
        while True:
            batches.put(pickle.load(asked))
    except (EOFError, OSError, pickle.UnpicklingError):
        os._exit(0)


if __name__ == "__main__":
    main()
