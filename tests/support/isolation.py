"""Moves a process into a network of its own, so that DDS traffic cannot reach a robot next door.

Run any command that way with `python tests/support/isolation.py COMMAND...`.
"""

import ctypes
import fcntl
import os
import socket
import struct
import sys
from pathlib import Path

CLONE_NEWNS, CLONE_NEWUSER, CLONE_NEWNET = 0x20000, 0x10000000, 0x40000000
MS_REC, MS_PRIVATE = 0x4000, 0x40000
SIOCSIFFLAGS, IFF_UP = 0x8914, 0x1


def isolate():
    """Leave this process with only loopback and an empty /dev/shm. Return whether that worked.

    Unless the user is root, call it before any thread is started.
    """
    if sys.platform != "linux":
        return False
    # An attempt that fails half-way leaves no network at all, so a child tries first.
    child = os.fork()
    if child == 0:
        try:
            _enter()
        except OSError:
            os._exit(1)
        os._exit(0)
    if os.waitpid(child, 0)[1] != 0:
        return False
    _enter()
    return True


def _enter():
    libc = ctypes.CDLL(None, use_errno=True)
    user, group = os.geteuid(), os.getegid()
    _check(libc.unshare(CLONE_NEWNET | CLONE_NEWNS | (CLONE_NEWUSER if user else 0)))
    if user:
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"0 {user} 1")
        Path("/proc/self/gid_map").write_text(f"0 {group} 1")
    _check(libc.mount(b"none", b"/", None, ctypes.c_ulong(MS_REC | MS_PRIVATE), None))
    # Fast DDS prefers shared memory to UDP, and a network namespace does not separate that.
    _check(libc.mount(b"tmpfs", b"/dev/shm", b"tmpfs", ctypes.c_ulong(0), None))
    set_loopback(up=True)


def set_loopback(up):
    """Turn the loopback interface on or off. Call it only once `isolate()` has worked."""
    with socket.socket() as handle:
        fcntl.ioctl(handle, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP if up else 0))


def _check(result):
    if result != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if not isolate():
        sys.exit("This user may not create a network namespace.")
    os.execvp(sys.argv[1], sys.argv[1:])
