"""The notebook view and the self-contained page."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
from matplotlib import pyplot

import coxbreak as cb

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")

NAME = '<script>"é" & $x^$</script>'


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def fit():
    data = cb.datasets.load_veteran().rename(columns={"karno": NAME, "time": "<b>days"})
    data.loc[0, NAME] = None
    return cb.fit(
        data, "<b>days", "status", varying=NAME, n_changepoints="auto", max_changepoints=1
    )


@pytest.fixture(scope="module")
def page(fit):
    before = pyplot.get_fignums()
    html = fit.to_html()
    assert pyplot.get_fignums() == before
    return html


def test_the_page_holds_tables_notes_warnings_and_settings(fit, page):
    parsed = Parsed(page)
    assert parsed.tags.count("table") == 4
    assert fit.notes and fit.warnings
    assert {*fit.notes, *fit.warnings, *fit.settings, "82", "chosen"} <= set(parsed.texts)


def test_the_page_needs_nothing_else(page):
    links = Parsed(page).links
    assert all(link.startswith("data:") for link in links)
    assert "://" not in page and "url(" not in page
    images = [base64.b64decode(link.split(",")[1]) for link in links if "svg" in link[:20]]
    assert len(images) == 4
    assert all(ElementTree.fromstring(image).tag.endswith("svg") for image in images)


def test_names_stay_text(fit, page):
    for html in (page, fit._repr_html_()):
        parsed = Parsed(html)
        assert {NAME, "<b>days"} <= set(parsed.texts)
        assert not {"script", "b"} & set(parsed.tags)
        assert html.isascii()


def test_the_notebook_view_has_no_plots_and_restyles_nothing(fit):
    tags = Parsed(fit._repr_html_()).tags
    assert tags.count("table") == 3 and not {"img", "style", "html"} & set(tags)
