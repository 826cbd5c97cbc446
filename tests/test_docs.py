"""The manual's examples run, print what it says they print, and its links lead somewhere."""

import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import api_page
import matplotlib
import pytest

import coxbreak as cb
from coxbreak._cli import main
from coxbreak._cli.arguments import build_parser

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PICTURES = ROOT / "docs" / "images"
DRAWN = r'savefig\("(\w+\.png)"'
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def text_of(page):
    return page.read_text(encoding="utf-8")


def trimmed(text):
    """The manual wraps long sentences."""
    return " ".join(text.split())


def numbers(text):
    return re.findall(r"\d+(?:\.\d+)?", re.sub(r"(?<=\d),(?=\d{3})", "", text))


@pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(text_of(p))], ids=lambda p: p.stem
)
def test_examples(page, tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    for table in Path(cb.datasets.__file__).parent.glob("*.csv"):
        shutil.copy(table, tmp_path)
    names = {"__name__": "example"}
    for language, code in BLOCK.findall(text_of(page)):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "text":
            printed = capsys.readouterr().out
            assert trimmed(code) in trimmed(printed)
            # A table's rows are not wrapped, so they must also be aligned as printed.
            assert [
                row for row in code.splitlines() if "  " in row.strip() and row not in printed
            ] == []
        for line in code.splitlines() if language == "sh" else ():
            if line.startswith("coxbreak "):
                assert main(shlex.split(line)[1:]) == 0
    for picture in re.findall(DRAWN, text_of(page)):
        assert (tmp_path / picture).exists()
        if os.environ.get("COXBREAK_PICTURES"):
            shutil.copy(picture, PICTURES)


def test_each_picture_is_drawn_by_an_example_and_shown():
    manual = " ".join(map(text_of, PAGES))
    drawn, shown = re.findall(DRAWN, manual), re.findall(r"images/(\w+\.png)\)", manual)
    assert set(drawn) == set(shown) == {path.name for path in PICTURES.glob("*.png")}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for name, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", text_of(page))
    ):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("name", ["change", "when", "gradual", "since", "risk", "screens"])
def test_a_paragraph_for_a_paper_quotes_what_the_page_prints(name):
    page, paragraph = text_of(ROOT / "docs" / f"{name}.md").split("## For a paper")
    printed = " ".join(code for language, code in BLOCK.findall(page) if language == "text")
    values = [scale * float(number) for number in numbers(printed) for scale in (1, 100)]
    paragraph, version = trimmed(paragraph.replace("\n>", "")), f"(coxbreak {cb.__version__})"
    assert version in paragraph
    # Levels, bounds on p-values and units are not results.
    others = r"95% |at 5%|p < 0\.001|per 100,000|for 10 points|50 mm"
    quoted = numbers(re.sub(others, "", paragraph.replace(version, "")))
    assert quoted
    for number in quoted:
        half_digit = 0.5001 * 10.0 ** -len(number.partition(".")[2])
        assert any(abs(value - float(number)) <= half_digit for value in values), number


def test_the_reference_is_that_of_the_docstrings():
    assert text_of(api_page.PAGE) == api_page.page(), "Run scripts/run.py docs."


def described(function):
    return list(api_page.entries(api_page.sections(function).get("Args", "")))


def test_each_argument_is_described_where_it_is_taken_or_in_fit():
    for subject in api_page.public().values():
        is_class = inspect.isclass(subject)
        functions = [member for _, member in api_page.members(subject)] if is_class else [subject]
        # Every method takes `times` and the like in the sense of the first that describes them.
        shared = {"self"} if is_class else set(described(cb.fit))
        for function in filter(inspect.isfunction, functions):
            taken, own = set(inspect.signature(function).parameters), set(described(function))
            assert own <= taken <= own | shared, function.__qualname__
            shared |= own


def test_each_flag_is_an_argument_or_in_the_manual():
    functions = (cb.fit, cb.fit_since, cb.screen, cb.read_table, cb.ChangepointFit.test)
    arguments = {f"--{name.replace('_', '-')}" for f in functions for name in described(f)}
    listed = set(re.findall(r"--[\w-]+", text_of(ROOT / "docs" / "command-line.md")))
    (commands,) = (action for action in build_parser()._actions if action.choices)
    flags = [action.option_strings for own in commands.choices.values() for action in own._actions]
    assert [own for own in flags if own and not set(own) & (arguments | listed)] == []


def test_the_citation_and_the_install_page_name_this_version():
    assert f"\nversion: {cb.__version__}\n" in text_of(ROOT / "CITATION.cff")
    assert f"coxbreak-{cb.__version__}.tar.gz" in text_of(ROOT / "docs" / "install.md")


@pytest.mark.packaging
def test_the_site_builds_without_a_broken_link_and_can_be_searched(tmp_path):
    command = (sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path)
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "refit_below" in text_of(tmp_path / "search" / "search_index.json")
