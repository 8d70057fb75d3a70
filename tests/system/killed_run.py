"""`python killed_run.py PHASE MOMENT DELAY ARGUMENT...` runs the command line, and kills it with SIGKILL.

A moment is a change to the file system. The kill comes DELAY seconds after that phase's moment of that
number, so it also lands inside DuckDB and Polars. Counting moments rather than seconds makes a seed mean the
same on any machine. With PHASE "none" the run ends, and prints how many moments each phase has.
"""

import json
import os
import signal
import sys
import threading
import traceback
from collections import Counter

from pipelines.cli.main import main

_CHANGES = ("os.rename", "os.link", "os.mkdir", "os.chmod", "os.remove", "os.utime", "shutil.copyfile")
_PHASES = {
    "ingest_source": "ingest",
    "open_linked": "ingest",
    "__setitem__": "estimation",
    "close_month": "closing",
    "publish": "publishing",
    "complete": "report",
    "send_parquet": "export",
}


def watch(phase, moment, delay):
    seen = Counter()

    def on_event(event, arguments):
        writes = event == "open" and arguments[2] & os.O_WRONLY
        if (event in _CHANGES or writes) and "__pycache__" not in str(arguments[0]):
            callers = (frame.f_code.co_name for frame, _ in traceback.walk_stack(sys._getframe()))
            now = next((_PHASES[name] for name in callers if name in _PHASES), None)
            # The files of a replaced month go one by one, and would crowd out the other moments.
            if now and not (event == "os.remove" and seen.get("last") == event):
                if (now, seen[now]) == (phase, moment):
                    kill = threading.Timer(delay, os.kill, [os.getpid(), signal.SIGKILL])
                    kill.start()
                    if not delay:
                        kill.join()
                seen[now] += 1
            seen["last"] = event

    sys.addaudithook(on_event)
    return seen


if __name__ == "__main__":
    moments = watch(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]))
    main(sys.argv[4:], standalone_mode=False)
    print(json.dumps(moments))
