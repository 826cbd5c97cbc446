"""The shipped data equal those in R's `survival`."""

from importlib import resources

from coxbreak import datasets


def test_veteran():
    data = datasets.load_veteran()
    assert " ".join(data.columns) == "trt celltype time status karno diagtime age prior"
    assert (len(data), data.status.sum(), data.time.sum()) == (137, 128, 16663)
    counts = data.celltype.value_counts(sort=False)
    assert list(counts.items()) == [
        ("squamous", 35),
        ("smallcell", 48),
        ("adeno", 27),
        ("large", 27),
    ]


def test_rotterdam():
    data = datasets.load_rotterdam()
    assert data.shape == (2982, 15)
    assert (data.recur.sum(), data.death.sum()) == (1518, 1272)
    counts = data["size"].value_counts(sort=False)
    assert list(counts.items()) == [("<=20", 1387), ("20-50", 1291), (">50", 304)]


def test_each_call_gives_a_fresh_table():
    changed = datasets.load_veteran()
    changed.loc[0, "time"] = -1
    assert datasets.load_veteran().loc[0, "time"] == 72


def test_the_terms_ship_with_the_data():
    folder = resources.files(datasets)
    assert "LGPL (>= 2)" in folder.joinpath("README.md").read_text(encoding="utf-8")
    assert folder.joinpath("COPYING.LIB").is_file()
