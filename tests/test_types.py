"""What an editor and a type checker know of hidx."""

import ast
import inspect
import os
import re
import subprocess
import sys

import pytest
from support import ROOT, write

import hidx

PROGRAM = """
from pathlib import Path
import hidx

response = hidx.response(["Si-ae", "Ge-ae"], m_chi="1:1000:31")
fit = hidx.fit(response, "sensei-2020", signal_error=0.15)
hidx.save(hidx.mass_limits(fit, cl=0.95), "limits.nc")
hidx.cross_section_limits(Path("response.nc"), hidx.spectrum([3, 0]), method="cls")
hidx.fit(response, "sensei-2020", min_count=5)  # call-arg
hidx.mass_limits(fit, cl="high")  # arg-type
hidx.cross_section_limits(response, "sensei-2020", method="CLS")  # arg-type
hidx.save(fit, "fit.nc", overwite=True)  # call-arg
hidx.fitt  # attr-defined
number: float = hidx.mass_limits(fit)  # assignment
"""


def test_the_stub_shows_the_signature_and_docstring_of_a_stage():
    stub = ast.parse((ROOT / "hidx/__init__.pyi").read_text("utf-8"))
    (fit,) = (node for node in stub.body if getattr(node, "name", "") == "fit")
    arguments = [argument.arg for argument in (*fit.args.args, *fit.args.kwonlyargs)]
    assert arguments == list(inspect.signature(hidx.fit).parameters)
    assert ast.get_docstring(fit).strip() == inspect.getdoc(hidx.fit)
    assert (ROOT / "hidx/py.typed").exists()


@pytest.mark.slow
def test_mypy_finds_a_users_mistakes_and_no_others():
    # With the real xarray, and all that it imports, mypy would take a minute.
    write("xarray.pyi", "class Dataset: ...")
    options = ["--no-site-packages", "--follow-imports=silent", "--ignore-missing-imports"]
    said = subprocess.run(
        [sys.executable, "-m", "mypy", *options, write("program.py", PROGRAM)],
        env=os.environ | {"MYPYPATH": str(ROOT)},
        capture_output=True,
        text=True,
    ).stdout
    found = re.findall(r"^program.py:(\d+): error: .*\[([a-z-]+)\]$", said, re.M)
    lines = enumerate(PROGRAM.splitlines(), 1)
    assert found == [(str(n), line.partition("# ")[2]) for n, line in lines if "#" in line], said
