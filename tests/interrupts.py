"""Ctrl-C, pressed while a test works."""

import gc
import os
import signal
import threading
from contextlib import contextmanager

import pytest


@contextmanager
def interrupted_after(seconds):
    """The timer is a Python thread, so it can only fire if the core has released the GIL.

    Python discards an interrupt that lands in a callback of the garbage collector, and Hypothesis
    leaves one installed.
    """
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    callbacks, gc.callbacks[:] = list(gc.callbacks), []
    timer = threading.Timer(seconds, os.kill, (os.getpid(), signal.SIGINT))
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            yield
    finally:
        timer.cancel()
        gc.callbacks[:] = callbacks
        signal.signal(signal.SIGINT, previous)
