"""A signal ends a command that would never end, whatever that is doing."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import write

pytestmark = pytest.mark.skipif(os.name != "posix", reason="signals to a group")

PROGRAM = """
import hashlib, pathlib, signal, threading, time
import hidx.cli.main
from hidx.files import replacing, write_text

def ready():
    pathlib.Path("ready").touch()

def in_a_thread():
    threading.Thread(target=time.sleep, args=[1000]).start()
    ready()
    time.sleep(1000)

def in_compiled_code():
    threading.Timer(0.1, ready).start()
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)

def in_a_finaliser():
    class Slow:
        def __del__(self):
            ready()
            time.sleep(1000)
    Slow()
    time.sleep(1000)

def tidying_up():
    try:
        in_a_thread()
    finally:
        time.sleep(1000)

def starting_workers():
    from hidx.pipeline.schedulers import scheduling
    import multiprocessing
    def once_started():
        while not multiprocessing.active_children():
            time.sleep(0.01)
        time.sleep(0.2)
        ready()
    threading.Thread(target=once_started).start()
    with scheduling(workers=1):
        time.sleep(1000)

@hidx.cli.main.cli.command()
def endless():
    write_text(pathlib.Path("finished"), "")
    with replacing(pathlib.Path("unfinished")) as sibling:
        sibling.touch()
        {}()

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    hidx.cli.main.main()
"""


@pytest.mark.parametrize(
    ("doing", "signals"),
    [
        ("in_a_thread", [signal.SIGINT]),
        ("in_a_thread", [signal.SIGTERM]),
        ("in_compiled_code", [signal.SIGTERM]),
        ("in_a_finaliser", [signal.SIGINT]),
        ("tidying_up", [signal.SIGINT, signal.SIGINT]),
        pytest.param("starting_workers", [signal.SIGINT], marks=pytest.mark.slow),
    ],
)
def test_a_signal_ends_a_command_in_one_line_and_keeps_what_is_finished(doing, signals):
    command = [sys.executable, write("program.py", PROGRAM.format(doing)), "endless"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as process:
        try:
            while not Path("ready").exists():
                assert process.poll() is None
                time.sleep(0.01)
            for number in signals:
                os.killpg(process.pid, number)  # as a terminal does
                time.sleep(0.1)
            said = process.communicate(timeout=60)[1].decode().strip()
        finally:
            process.kill()
    assert process.returncode == 130
    assert said.startswith("error: interrupted") and "\n" not in said
    assert {path.name for path in Path().iterdir()} == {"program.py", "ready", "finished"}
