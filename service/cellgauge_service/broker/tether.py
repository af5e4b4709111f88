"""Run a command for only as long as the parent process lives, then remove a scratch folder.

    python tether.py SCRATCH COMMAND...

The command ends when standard input is written to or closed, as it is however the parent ends, even
by SIGKILL. The command's process id goes to standard output, and its own output to standard error.
"""

import os
import shutil
import subprocess
import sys
import threading

_GRACE_S = 20


def _end_with_parent(child: subprocess.Popen[bytes]) -> None:
    os.read(sys.stdin.fileno(), 1)
    child.terminate()
    try:
        child.wait(_GRACE_S)
    except subprocess.TimeoutExpired:
        child.kill()


def _main(scratch: str, *command: str) -> None:
    child = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=sys.stderr)
    threading.Thread(target=_end_with_parent, args=[child], daemon=True).start()
    try:
        print(child.pid, flush=True)
    finally:
        child.wait()
        shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    _main(*sys.argv[1:])
