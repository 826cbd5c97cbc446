"""That figures are fit to print: their groups, labels, legends and numbers at risk."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import colors, pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text

import coxbreak as cb
from coxbreak._cli import main

pytestmark = [
    pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("error:.*layout"),
]

VETERAN = cb.datasets.load_veteran()
LONG = [
    f"{name}, as the protocol of the trial defines it"
    for name in VETERAN["celltype"].cat.categories
]
DATA = VETERAN.assign(
    treated=VETERAN["trt"] == 2,
    weight=np.arange(137) % 3 + 1,
    entry=VETERAN["time"] // 4 * (np.arange(137) % 2),
    score=VETERAN["karno"] + np.sin(np.arange(137)),
    long=VETERAN["celltype"].cat.rename_categories(LONG),
    many=[f"c{k % 16:02}" for k in range(137)],
)


def fit(varying, **options):
    return cb.fit(DATA, "time", "status", varying=varying, **{"changepoints": [90]} | options)


def groups(ax):
    texts = [" ".join(text.get_text().split()) for text in ax.get_legend().get_texts()]
    return texts[: texts.index("")]


def numbers(ax):
    """A row for each group, and a column for each time."""
    cells = [
        (-t.xyann[1], t.xy[0], int(t.get_text())) for t in ax.texts if t.get_text().isdecimal()
    ]
    return pd.DataFrame(cells).pivot(index=0, columns=1, values=2)


@pytest.mark.parametrize(
    ("terms", "by", "expected"),
    [
        ({"varying": "celltype + treated"}, None, ["squamous", "smallcell", "adeno", "large"]),
        ({"varying": "C(celltype, contr.sum)"}, None, ["squamous", "smallcell", "adeno", "large"]),
        ({"varying": "long"}, None, LONG),
        ({"varying": "C(trt, contr.treatment(2))"}, None, ["trt = 2", "trt = 1"]),
        ({"varying": "I(karno > 50)"}, None, ["false", "true"]),
        ({"varying": "C(trt) + karno"}, None, ["trt = 1", "trt = 2"]),
        (
            {"varying": "karno", "constant": "treated"},
            "treated",
            ["treated = False", "treated = True"],
        ),
        ({"varying": "log(karno)"}, None, ["karno 10 to 50", "karno 60 to 70", "karno 75 to 99"]),
        ({"varying": "karno", "constant": "karno:prior"}, "prior", ["prior = 0", "prior = 10"]),
        ({"varying": "karno", "strata": ["trt", "prior"]}, "prior", ["prior = 0", "prior = 10"]),
        (
            {"varying": "karno", "constant": "many"},
            "many",
            [*(f"c{k:02}" for k in range(11)), "5 other levels"],
        ),
    ],
)
def test_groups_have_their_own_names_also_after_a_pickle(terms, by, expected):
    for own in (found := fit(**terms), pickle.loads(pickle.dumps(found))):
        ax = own.plot_survival(by=by)
        assert groups(ax) == expected and numbers(ax)[0].sum() == 137


@pytest.mark.parametrize("options", [{}, {"entry_col": "entry"}, {"weights_col": "weight"}])
@pytest.mark.parametrize("by", ["celltype", "treated", "prior"])
def test_numbers_at_risk_are_counts_of_the_table(by, options):
    ax = fit("karno", constant="celltype + treated", strata="prior", **options).plot_survival(by=by)
    weights, entry = (
        DATA.get(options.get(role), usual) for role, usual in (("weights_col", 1), ("entry_col", 0))
    )
    for change in (
        {},
        {"xlim": (0, 120)},
        {"xticks": range(0, 121, 7)},
        {"xticks": range(0, 121, 30)},
    ):
        ax.set(**change)
        ax.figure.draw_without_rendering()
        found = numbers(ax)
        assert len(found.columns) >= 5 and set(found.columns) == {
            tick for tick in ax.get_xticks() if tick <= ax.get_xlim()[1]
        }
        for time, counts in found.items():
            present = (entry < max(time, 0.5)) & (time <= DATA["time"])
            assert (
                counts.tolist()
                == (present * weights).groupby(DATA[by], observed=True).sum().tolist()
            )
    assert not fit("karno").plot_survival(at_risk=False).texts


def test_a_fit_does_not_see_later_changes_to_its_table():
    table = {name: DATA[name].to_numpy(float).copy() for name in ("time", "status", "karno")}
    found = cb.fit(table, "time", "status", varying="log(karno)")
    before = numbers(found.plot_survival())
    table["time"][:], table["karno"][:] = 1.0, 50.0
    pd.testing.assert_frame_equal(numbers(found.plot_survival()), before)


@pytest.mark.parametrize(
    ("by", "text"), [("Karno", "did you mean 'karno'"), ("age", "one of 'karno'")]
)
def test_a_column_outside_the_model_is_refused(by, text):
    with pytest.raises(cb.DataError, match=text):
        fit("karno").plot_survival(by=by)
    assert not pyplot.get_fignums()


@pytest.mark.parametrize(
    ("term", "title"),
    [
        ("karno", "karno: per unit"),
        ("trt", "trt: 2 vs 1"),
        ("prior", "prior: per unit"),
        ("treated", "treated: True vs False"),
        ("C(prior)", "prior: 10 vs 0"),
        ("C(prior, contr.treatment(10))", "prior: 0 vs 10"),
        ("I(karno > 50)", "karno > 50: true vs false"),
    ],
)
def test_a_hazard_ratio_is_titled_by_its_comparison(term, title):
    assert fit(term).plot_hazard_ratio().get_title() == title


def test_beside_a_product_the_comparison_says_where_it_holds():
    found = fit("C(prior)", constant="age + C(prior):age")
    assert found.plot_hazard_ratio().get_title() == "prior: 10 vs 0, at age = 0"
    assert "prior (10 vs 0, at age = 0)" in found.conclusion.text
    found = fit("karno", constant="C(trt) + karno:C(trt)")
    assert found.plot_hazard_ratio().get_title() == "karno: per unit, at trt = 1"


def test_narrow_panels_keep_their_numbers_apart():
    figure = Figure((7, 4.5), layout="constrained")
    ax = fit("celltype").plot_survival(figure.subplots(1, 2)[0])
    figure.draw_without_rendering()
    texts = [text for text in ax.texts if text.get_text().strip()]
    boxes = [own.get_window_extent() for own in (*texts, ax.get_legend())]
    assert not any(a.overlaps(b) for k, a in enumerate(boxes) for b in boxes[:k])


def test_a_sentence_names_the_comparison():
    assert "of prior (10 vs 0) is" in fit("C(prior)").conclusion.text


def test_a_hazard_ratios_axis_leaves_out_the_tail_but_no_changepoint():
    end = fit("karno").plot_hazard_ratio().get_xlim()[1]
    events = DATA["time"][DATA["status"] == 1]
    assert (events <= end).mean() >= 0.95 and (events > end / 2).mean() > 0.1
    assert fit("karno", changepoints=[590], min_segment=1).plot_hazard_ratio().get_xlim()[1] > 590


@pytest.mark.parametrize("own_axes", [False, True])
@pytest.mark.parametrize("plot", ["survival", "hazard_ratio", "score_process", "profile"])
@pytest.mark.parametrize("varying", ["long", "score + C(trt)"])
def test_legends_cover_nothing_and_labels_are_plain(varying, plot, own_axes):
    given = Figure((7, 6)).add_subplot() if own_axes else None
    ax = getattr(fit(varying, changepoints=None), f"plot_{plot}")(ax=given)
    ax.figure.draw_without_rendering()
    legend, page = ax.get_legend().get_window_extent(), ax.figure.bbox.padded(1)
    others = [ax, ax.xaxis.label, *ax.texts]
    assert not any(legend.overlaps(own.get_window_extent()) for own in others)
    assert all(page.contains(*corner) for corner in ax.get_tightbbox().corners())
    labels = " | ".join(text.get_text() for text in ax.figure.findobj(Text))
    assert not re.search(r"\[T\.|C\(|\d\.\d{4}", labels)


def test_groups_and_terms_differ_without_their_colours():
    found = fit("celltype")
    keys = found.plot_survival().get_legend().get_lines()[:4]
    assert (
        len(
            {key._unscaled_dash_pattern[1] and tuple(key._unscaled_dash_pattern[1]) for key in keys}
        )
        == 4
    )
    greys = [np.dot(colors.to_rgb(key.get_color()), [0.299, 0.587, 0.114]) for key in keys[:3]]
    assert np.diff(greys).min() > 0.25
    assert (
        len({key.get_marker() for key in found.plot_hazard_ratio().get_legend().get_lines()[:3]})
        == 3
    )


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("v.csv", index=False)
    start = "fit v.csv --duration time --event status --varying karno --constant celltype"
    return lambda flags: (main(f"{start} {flags}".split()), capsys.readouterr().err)


@pytest.mark.parametrize(("kind", "mark"), [("png", b"PNG"), ("svg", b"<svg"), ("pdf", b"%PDF")])
def test_the_command_line_writes_each_figure(run, tmp_path, kind, mark):
    labels = {"score-process": "event rank", "hazard-ratio": "Hazard ratio", "efficacy": "Efficacy"}
    labels |= {"profile": "Log-likelihood", "survival": "smallcell", "risk": "Number at risk"}
    flags = " ".join(f"--plot-{name} {name}.{kind}" for name in labels)
    assert run(f"{flags} --plot-by CellType")[0] == 0
    for name, label in labels.items():
        content = (tmp_path / f"{name}.{kind}").read_bytes()
        assert mark in content[:400] and (kind != "svg" or label.encode() in content)


@pytest.mark.parametrize(
    ("flags", "text"),
    [
        ("--plot-risk r.gif", "--plot-risk 'r.gif' must end in"),
        ("--plot-by celltype", "are for --plot-survival"),
        ("--plot-risk a.png --plot-efficacy a.png", "name the same file"),
        ("--plot-profile a.png --n-changepoints 0", "no profile"),
        ("--plot a.png --plot-survival b.png --plot-by age", "only the columns of its terms"),
    ],
)
def test_a_figure_that_cannot_be_drawn_leaves_no_file(run, tmp_path, flags, text):
    status, errors = run(flags)
    assert (
        status == 1 and text in errors and [path.name for path in tmp_path.iterdir()] == ["v.csv"]
    )
