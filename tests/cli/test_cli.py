"""The command line."""

import inspect
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import coxbreak as cb
from coxbreak._cli import commands, main

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")

VETERAN = cb.datasets.load_veteran().assign(
    start=0.5, w=lambda d: 1 + d.index % 2, pair=lambda d: d.index // 2
)
FIT = "fit v.csv --duration time --event status --varying karno"
SCREEN = "screen v.csv --duration time --event status --n-jobs 1"
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files and pipes")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    VETERAN.to_csv("v.csv", index=False)


@pytest.fixture
def run(capsys):
    return lambda line: (main(line.split()), *capsys.readouterr())


def failing(error):
    def fail(*args, **options):
        raise error

    return fail


def test_the_text_is_that_of_print(run):
    fit = cb.fit(VETERAN, "time", "status", varying="karno", constant=["trt", "prior"])
    assert run(f"{FIT} --constant trt --constant prior") == (0, f"{fit}\n", "")


def test_version_and_help(run):
    assert run("--version") == (0, f"coxbreak {cb.__version__}\n", "")
    for command, function in (("fit", cb.fit), ("screen", cb.screen)):
        status, text, _ = run(f"{command} --help")
        names = {
            *inspect.signature(function).parameters,
            *inspect.signature(cb.read_table).parameters,
        }
        for name in names - {"data", "path", "columns"}:
            assert f"--{name.replace('_', '-').replace('exposures', 'exposure')}" in text
        assert status == 0


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--changepoints 90 180", {"changepoints": [90, 180]}),
        ("--changepoints 30,90 --changepoints 180", {"changepoints": [30, 90, 180]}),
        (
            "--n-changepoints auto --max-changepoints 2",
            {"n_changepoints": "auto", "max_changepoints": 2},
        ),
        (
            "--method least_squares --min-segment 0.2",
            {"method": "least_squares", "min_segment": 0.2},
        ),
        (
            "--ties breslow --no-timefix --conf-level 0.9",
            {"ties": "breslow", "timefix": False, "conf_level": 0.9},
        ),
        (
            "--entry start --strata trt --weights-col w --robust",
            {"entry_col": "start", "strata": "trt", "weights_col": "w", "robust": True},
        ),
        ("--cluster pair --n-jobs -1 --no-progress", {"cluster_col": "pair"}),
        (
            "--event-value 1 --constant log(age)+prior",
            {"event_value": "1", "constant": "log(age)+prior"},
        ),
    ],
)
def test_flags_reach_the_fit(run, flags, options):
    fit = cb.fit(VETERAN, "time", "status", varying="karno", **options)
    assert run(f"{FIT} {flags} --json")[:2] == (0, fit.to_json() + "\n")


def test_reading_options_reach_the_reader(run):
    expected = run(FIT)
    text = VETERAN.assign(karno=VETERAN["karno"] * 1.0).to_csv(sep="|", decimal=",", index=False)
    Path("v.csv").write_text("a|title\n" + text, encoding="utf-16")
    assert run(f"{FIT} --sep | --decimal , --encoding utf-16 --skip-rows 1") == expected


@pytest.mark.parametrize("sheet", ["2020", "1"])
def test_a_sheet_by_name_or_position(run, sheet):
    pytest.importorskip("python_calamine")
    with pd.ExcelWriter("v.xlsx") as book:
        VETERAN[:30].to_excel(book, sheet_name="pilot", index=False)
        VETERAN.to_excel(book, sheet_name="2020", index=False)
    assert run(f"{FIT.replace('csv', 'xlsx')} --sheet {sheet}") == run(FIT)


def test_every_output_file(run, monkeypatch):
    monkeypatch.setattr(cb.ChangepointFit, "to_html", lambda fit: "<!DOCTYPE html>")
    status, text, _ = run(f"{FIT} --json f.json --csv f.csv --plot f.PNG --report f.html")
    assert status == 0 and "Hazard ratios" in text
    assert sorted(os.listdir()) == ["f.PNG", "f.csv", "f.html", "f.json", "v.csv"]
    assert json.loads(Path("f.json").read_text())["changepoints"] == [82]
    assert Path("f.PNG").read_bytes().startswith(b"\x89PNG")
    assert Path("f.html").read_text().startswith("<!DOCTYPE html>")
    fit = cb.fit(VETERAN, "time", "status", varying="karno")
    pd.testing.assert_frame_equal(pd.read_csv("f.csv"), fit.summary)
    assert run(f"{FIT} --csv -")[1].encode() == Path("f.csv").read_bytes()


def test_a_warning_is_said_once_on_stderr(run):
    VETERAN.assign(karno=VETERAN["karno"].mask(VETERAN.index < 2)).to_csv("v.csv", index=False)
    status, text, errors = run(FIT)
    assert status == 0 and "2 more dropped" in text and "Warnings" not in text
    assert errors.startswith("coxbreak: warning: ") and errors.count("\n") == 1


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        (f"{FIT} --constant prio", 1, "did you mean 'prior'"),
        (FIT.replace("v.csv", "none.csv"), 1, "does not exist"),
        (f"{FIT} --n-changepoints many", 2, "whole number or auto"),
        (f"{FIT} --changepoints 1,x", 2, "'1,x'"),
        ("fit v.csv --duration time", 2, "required"),
        ("", 2, "required"),
    ],
)
def test_an_error_is_one_line(run, line, status, words):
    found, text, errors = run(line)
    assert (found, text, errors.count("\n")) == (status, "", 1) and words in errors


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--json none/f.json", "folder does not exist"),
        ("--json v.csv/f.json", "Cannot write"),
        ("--report .", "is a folder"),
        ("--csv ./v.csv", "is the input file"),
        ("--json f --csv ./f", "same file"),
        ("--json --csv", "both go to stdout"),
        ("--plot f.docx", "must end in"),
    ],
)
def test_output_paths_are_checked_before_the_fit(run, monkeypatch, flags, words):
    monkeypatch.setattr(commands, "fit", failing(AssertionError))
    status, _, errors = run(f"{FIT} {flags}")
    assert status == 1 and words in errors and errors.count("\n") == 1
    assert os.listdir() == ["v.csv"]


@pytest.mark.parametrize(("error", "status"), [(cb.DataError("no"), 1), (KeyboardInterrupt, 130)])
def test_a_failed_run_leaves_files_whole(run, monkeypatch, error, status):
    Path("f.json").write_text("old")
    monkeypatch.setattr(commands, "page", failing(error))
    assert run(f"{FIT} --json f.json --report f.html")[:2] == (status, "")
    assert Path("f.json").read_text() == "old" and sorted(os.listdir()) == ["f.json", "v.csv"]


def test_a_file_that_cannot_be_written_spoils_no_other(run, monkeypatch):
    Path("f.json").write_text("old")
    os.mkdir("gone")
    monkeypatch.setattr(commands, "page", lambda *_: os.rmdir("gone") or "")
    assert run(f"{FIT} --json f.json --report gone/f.html")[0] == 1
    assert Path("f.json").read_text() == "old" and sorted(os.listdir()) == ["f.json", "v.csv"]


@posix
def test_links_and_permissions_are_kept(run):
    Path("private.json").touch(0o600)
    os.symlink("private.json", "f.json")
    os.symlink("v.csv", "input.csv")
    assert run(f"{FIT} --json f.json")[0] == 0
    assert Path("f.json").is_symlink() and Path("private.json").stat().st_mode & 0o777 == 0o600
    assert json.loads(Path("private.json").read_text())["n"] == 137
    assert "is the input file" in run(f"{FIT} --csv input.csv")[2]


@posix
def test_a_closed_pipe_is_quiet_and_text_needs_no_matplotlib():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-X", "importtime", "-m", "coxbreak", *FIT.split()]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert done.returncode == 141 and "matplotlib" not in done.stderr
    assert all(line.startswith("import time:") for line in done.stderr.splitlines())


def test_a_screen_prints_the_smallest_p_values_and_the_failures(run):
    noise = np.random.default_rng(0).normal(size=(137, 21))
    data = VETERAN[["time", "status", "karno"]].join(pd.DataFrame(noise).add_prefix("x"))
    data.assign(flat=1).to_csv("v.csv", index=False)
    status, text, _ = run(f"{SCREEN} --csv s.csv --json s.json")
    rows = text.split("adjusted p\n")[1].split("  Each p")[0].splitlines()
    assert status == 0 and "23 exposures: 1 failed" in text and "- flat: " in text
    assert len(rows) == 20 and rows[0].split()[:2] == ["karno", "82"]
    table, records = pd.read_csv("s.csv"), json.loads(Path("s.json").read_text())["screen"]
    assert len(table) == 23 and list(records[0]) == list(table.columns)
    assert (records[0]["n"], records[0]["error"], records[-1]["n"]) == (137, None, None)


def test_a_screen_of_named_exposures(run):
    text = run(f"{SCREEN} --exposure karno --exposure age --constant trt --csv")[1]
    table = cb.screen(
        VETERAN, "time", "status", exposures=["karno", "age"], constant="trt", n_jobs=1
    )
    np.testing.assert_allclose(pd.read_csv(io.StringIO(text))["p_value"], table["p_value"])


def test_where_and_na_value(run):
    expected = run(FIT)
    unknown = VETERAN[:3].assign(karno=["?", "-9", "?"], part="a")
    stacked = [VETERAN[:70].assign(part="a"), VETERAN[70:].assign(part="b=1"), unknown]
    pd.concat([*stacked, VETERAN.assign(part="c")]).to_csv("v.csv", index=False)
    flags = "--where part=a --where part=b=1 --where start=0.5 --na-value ? --na-value -9"
    status, text, errors = run(f"{FIT} {flags}")
    assert status == 0 and "Dropped 3 rows (data row 138, 139, 140)" in errors
    assert text.partition("Changepoint")[2] == expected[1].partition("Changepoint")[2] != ""
    assert run(f"{FIT} --where part")[0] == 2


def test_a_plot_under_a_notebooks_backend():
    environment = os.environ | {"MPLBACKEND": "inline-of-a-notebook"}
    command = [sys.executable, "-m", "coxbreak", *FIT.split(), "--plot", "f.png"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")


def test_dates_with_an_origin(run):
    expected = json.loads(run(f"{FIT} --json")[1])["summary"]
    start = pd.Timestamp("2011-03-01")
    dated = VETERAN.assign(start=start, time=start + pd.to_timedelta(VETERAN["time"], unit="D"))
    dated.to_csv("v.csv", index=False, date_format="%d/%m/%Y")
    assert "give origin" in run(FIT)[2] and "date_format" in run(f"{FIT} --origin start")[2]
    for flags in ("2011-03-01", "start --date-format %d/%m/%Y", "1/3/2011 --date-format %d/%m/%Y"):
        assert json.loads(run(f"{FIT} --json --origin {flags}")[1])["summary"] == expected
    assert "Times are in days since 2011-03-01." in run(f"{SCREEN} --origin 2011-03-01")[1]


def test_own_cuts_and_a_segment_without_effect(run):
    flags = "--varying age --changepoints karno=30,90 --n-changepoints age=auto --no-effect after"
    options = {"changepoints": {"karno": [30, 90]}, "n_changepoints": {"age": "auto"}}
    fit = cb.fit(VETERAN, "time", "status", varying=["karno", "age"], no_effect="after", **options)
    assert run(f"{FIT} {flags} --json")[1] == fit.to_json() + "\n"
    status, _, error = run(f"{FIT} --changepoints karno=30 90")
    assert status == 1 and "TERM=VALUE" in error


def test_a_resampled_test_replaces_the_limit_laws(run):
    test = cb.fit(VETERAN, "time", "status", varying="karno").test(n_resamples=39, seed=3)
    text = " ".join(run(f"{FIT} --n-resamples 39 --seed 3 --min-duration 5")[1].split())
    assert f"by 39 resamples: statistic {test.statistic:.2f}, p = {test.p_value}" in text
