"""`python dying.py KIND N ARGUMENTS...` runs nssim, and kills it in its Nth write of a kind."""

import os
import signal
import sys
from pathlib import Path

from nssim.cli import main
from nssim.store import checkpoints
from nssim.store.streams import Stream

kind, left = sys.argv.pop(1), int(sys.argv.pop(1))


def due():
    global left
    left -= 1
    return left == 0


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def write(stream, offset, data, original=Stream._write):
    if due():
        # The four bytes of the count of records are written whole or not at all.
        original(stream, offset, data[: len(data) // 2] if len(data) > 4 else b"")
        die()
    original(stream, offset, data)


def encode(checkpoint, original=checkpoints.encode):
    chunks = original(checkpoint)
    yield from chunks[:-2]
    if due():
        die()
    yield from chunks[-2:]


def rename(path, target, original=Path.replace):
    if due():
        die()
    original(path, target)
    if due():
        die()


setattr(
    *{"record": (Stream, "_write", write), "checkpoint": (checkpoints, "encode", encode)}.get(
        kind, (Path, "replace", rename)
    )
)
main()
