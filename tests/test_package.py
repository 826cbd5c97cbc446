"""The package as a whole: its public names, its stub and its sdist."""

import os
import re
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

import coxbreak as cb

ROOT = Path(__file__).parent.parent


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_manual_lists_every_public_name():
    manual = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    members = [n for kind in (cb.ChangepointFit, cb.ScoreProcess) for n in dir(kind) if n[0] != "_"]
    listed = set(re.findall(r"`(\w+)[`(.]", manual))
    assert [name for name in [*cb.__all__, *members] if name not in listed] == []


def test_a_plain_fit_imports_nothing_heavy():
    script = (
        "import sys, coxbreak as cb;"
        "print(cb.fit(cb.simulate(300, (2, 0), 0.3, seed=0), 'time', 'event', varying='z'));"
        "print(sorted({'matplotlib', 'formulaic', 'scipy', 'joblib'} & set(sys.modules)))"
    )
    assert run(sys.executable, "-c", script).splitlines()[-1] == "[]"


@pytest.mark.packaging
def test_the_stub_matches_the_core(tmp_path):
    (tmp_path / "mypy.ini").write_text("[mypy]\nfollow_imports = silent\n")
    stubtest = ("mypy.stubtest", "coxbreak._core", "--mypy-config-file", "mypy.ini")
    assert "Success" in run(sys.executable, "-m", *stubtest, cwd=tmp_path)


@pytest.mark.packaging
def test_the_sdist_builds_a_working_wheel(tmp_path):
    maturin = (sys.executable, "-m", "maturin")
    run(*maturin, "sdist", "--out", tmp_path, cwd=ROOT)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as archive:
        archive.extractall(tmp_path / "source", filter="data")
    (source,) = (tmp_path / "source").iterdir()
    # The archive's files have one fixed date, by which cargo would take an earlier build as fresh.
    for path in source.rglob("*.rs"):
        path.touch()
    # Unoptimised, and beside the checkout's other builds, to spare compiling the dependencies.
    options = ("--profile", "dev", "--locked", "--target-dir", ROOT / "target" / "sdist")
    run(*maturin, "build", *options, "--out", tmp_path, cwd=source)
    (wheel,) = tmp_path.glob("*-cp311-abi3-*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "installed")
    script = (
        "import coxbreak as cb; print(cb.__file__);"
        "print(cb.fit(cb.datasets.load_veteran(), 'time', 'status', varying='karno').changepoints)"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "installed")}
    place, changepoints = run(sys.executable, "-c", script, env=environment).splitlines()
    assert tmp_path in Path(place).parents and changepoints == "[82.]"
