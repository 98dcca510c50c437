"""A script that runs a command, and then kills everything that the command started.

It does so when the command exits, when it is told to terminate, or when the suite has gone. It is
a process of its own because a suite that is killed outright cannot clean up after itself.
"""

import ctypes
import os
import signal
import subprocess
import sys
from contextlib import suppress
from time import sleep

import psutil

POLL_SECONDS = 0.02


def keep_orphans() -> None:
    """Keep hold of descendants whose parents have exited, which psutil alone could not find."""
    if sys.platform == "linux":  # PR_SET_CHILD_SUBREAPER makes them our children.
        ctypes.CDLL(None).prctl(36, 1, 0, 0, 0)
    if sys.platform == "win32":  # Join a job whose members Windows kills when we exit.
        kernel, this_process = ctypes.windll.kernel32, ctypes.c_void_p(-1)
        job = ctypes.c_void_p(kernel.CreateJobObjectW(None, None))
        limits = (ctypes.c_uint32 * (36 if sys.maxsize > 2**32 else 28))()
        limits[4] = 0x2000  # KILL_ON_JOB_CLOSE, in a JOBOBJECT_EXTENDED_LIMIT_INFORMATION
        kernel.SetInformationJobObject(job, 9, limits, ctypes.sizeof(limits))
        kernel.AssignProcessToJobObject(job, this_process)


def kill_descendants(group: int) -> None:
    family = psutil.Process().children(recursive=True)
    if sys.platform != "win32":  # On macOS, orphans can be reached only through their group.
        with suppress(OSError):
            os.killpg(group, signal.SIGKILL)
    while family:
        for member in family:
            with suppress(psutil.Error):
                member.kill()
        psutil.wait_procs(family, POLL_SECONDS)
        family = psutil.Process().children(recursive=True)


def main(suite: psutil.Process, command: str) -> int:
    keep_orphans()
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))
    shell = subprocess.Popen(command, shell=True, stdin=0, stdout=1, start_new_session=True)
    # Only the command may hold these pipes, so that the suite sees when it closes them.
    for pipe in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), pipe)
    with suppress(psutil.Error):  # raised once the suite has gone
        while shell.poll() is None and not signals and suite.status() != psutil.STATUS_ZOMBIE:
            sleep(POLL_SECONDS)
    kill_descendants(shell.pid)
    code = 1 if shell.returncode is None else shell.returncode
    return 128 - code if code < 0 else ctypes.c_int32(code).value  # Windows's codes are unsigned


if __name__ == "__main__":
    sys.exit(main(psutil.Process(int(sys.argv[1])), sys.argv[2]))
