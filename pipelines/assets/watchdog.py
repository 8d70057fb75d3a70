"""`python -m pipelines.assets.watchdog MODULE ARGUMENT...` runs MODULE until standard input closes.

That happens also when the parent is killed outright, so no server outlives `warranty ui`.
"""

import os
import runpy
import signal
import sys
import threading
import time

GRACE_SECONDS = 20


def _stop_at_end_of(parent: int) -> None:
    os.read(parent, 1)
    if sys.platform == "win32":
        os.kill(os.getpid(), signal.SIGTERM)
    else:
        # The group includes the code server and its runs.
        os.killpg(os.getpid(), signal.SIGINT)
        time.sleep(GRACE_SECONDS)
        os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    # A shell starts background jobs with this signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=_stop_at_end_of, args=[sys.stdin.fileno()], daemon=True).start()
    sys.argv.pop(0)
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
