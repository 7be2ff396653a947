"""Reports in a real browser, the margin against closed forms, and results in a notebook."""

import dataclasses
import itertools
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import CONFIGS, FROZEN, solved

import obsdesign
from obsdesign.kinds import kind_named
from obsdesign.model.drawing import Drawing
from obsdesign.reporting import page as sections
from obsdesign.reporting.margin import margin

HOSTILE = [
    "<script>document.title='owned'</script>",
    "</text></svg><img src=x onerror=alert(1)>",
    '" onload="x --> &amp; $\\frac{',
    "_速度\n\x01\u202e" + "w" * 300,
]
COMMON = {"guarantee", "margin", "runs", "states", "gains", "details"}


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("no chromium on PATH")
    with api.sync_playwright() as playwright:
        try:
            launched = playwright.chromium.launch(executable_path=path)
        except api.Error as error:
            pytest.skip(f"{path} does not start: {error.message.splitlines()[0]}")
        yield launched
        launched.close()


@pytest.fixture
def show(browser):
    """Opens a file offline, and fails if it asks for anything else, logs anything, or is wider than a phone."""
    context, noise = browser.new_context(offline=True, viewport={"width": 400, "height": 800}), []

    def opened(path):
        page = context.new_page()
        page.on("request", lambda request: request.url == path.as_uri() or noise.append(request.url))
        page.on("console", lambda message: noise.append(message.text))
        page.goto(path.as_uri())
        assert page.locator("script, img, iframe, link, [onload], [onerror]").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        return page

    yield opened
    context.close()
    assert noise == []


def ids(page):
    return set(page.locator("section").evaluate_all("all => all.map(x => x.id)"))


def scalar(L=0.5, **keys):
    return obsdesign.Sporadic(plant={"A": [[0.2]], "C": [[1]]}, interval=(0.5, 2), gains={"L": [[L]]}, **keys)


@pytest.mark.parametrize(
    ("source", "nodes"),
    [
        (FROZEN / "sporadic.gains.yaml", 0),
        (FROZEN / "sampled-network.gains.yaml", 3),
        (FROZEN / "intermittent-network.gains.yaml", 2),
        (CONFIGS / "bouncing-ball.yaml", 0),
        (CONFIGS / "four-modes.yaml", 4),
    ],
    ids=lambda value: getattr(value, "stem", ""),
)
def test_each_kind_in_a_browser(source, nodes, show, tmp_path):
    result = obsdesign.report(source, tmp_path / "page.html", runs=1)
    page = show(tmp_path / "page.html")
    assert page.inner_text(".badge") == "proven" and source.name in page.title()
    assert ids(page) == COMMON | {"settling"} | ({"structure"} if nodes else set())
    words = page.inner_text("#guarantee")
    assert f"{result.guarantee.overshoot:g} times the first error" in words
    assert f"halves every {np.log(2) / result.guarantee.decay_rate:.3g}" in words
    assert all(assumption in words for assumption in result.guarantee.assumptions)
    for key in ("margin", "runs", "states"):
        box = page.locator(f"#{key} svg").bounding_box()
        assert box["width"] > 300 and box["height"] > 100
    assert all(label in page.text_content("#runs svg") for label in ("the guarantee", "worst timing", "random"))
    assert page.locator("#structure .node").count() == nodes
    assert page.locator("#gains .matrix").count() > 0


def test_a_refuted_gain_shows_its_counterexample(cli, show, tmp_path):
    result = cli("report", CONFIGS / "tracker-jitter.yaml", "--runs", 1, "--json")
    assert result.exit_code == 1 and result.json["output"] == "tracker-jitter.html"
    page = show(tmp_path / "tracker-jitter.html")
    assert page.inner_text(".badge") == "refuted" and ids(page) == COMMON - {"guarantee"} | {"counterexample"}
    assert "0.2, 1.5" in page.inner_text("#counterexample") and "doubles" in page.inner_text("#counterexample")
    assert "the counterexample" in page.text_content("#runs svg")
    assert page.locator("#gains .matrix td").all_inner_texts() == ["0.8", "1.5", "0.8"]


def test_a_plant_that_no_gain_can_serve(cli, show, tmp_path):
    assert cli("report", CONFIGS / "oscillator-blind.yaml", "-o", "blind.html").exit_code == 1
    page = show(tmp_path / "blind.html")
    assert ids(page) == {"counterexample", "diagnosis", "details"} and "3.14159" in page.inner_text("#counterexample")


@pytest.mark.filterwarnings("error::UserWarning")
def test_names_stay_text(show, tmp_path):
    modes = {name: {"A": -np.eye(4), "C": np.eye(4)} for name in HOSTILE}
    arcs = [{"from": HOSTILE[k - 1], "to": name, "output": name} for k, name in enumerate(HOSTILE)]
    gains = {"L": dict.fromkeys(HOSTILE, np.eye(4))}
    spec = obsdesign.Switched(modes=modes, states=HOSTILE, transitions=arcs, min_dwell=1, gains=gains)
    result = obsdesign.report(spec, tmp_path / "page.html", runs=1)
    (tmp_path / "cell.html").write_text('<meta charset="utf-8">' + result._repr_html_(), encoding="utf-8")
    for file in ("cell.html", "page.html"):
        page = show(tmp_path / file)
        assert all(name in page.inner_text("#gains") for name in HOSTILE[:3])
        assert "\\n\\x01\\u202e" in page.inner_text("#gains") and page.title() != "owned"
    assert all(name in page.text_content("#structure svg") for name in HOSTILE[:3])
    assert HOSTILE[0][:20] in page.text_content("#states svg")


@pytest.mark.parametrize("count", [1, 2, 40])
def test_nodes_lie_apart_and_inside_the_picture(count, show, tmp_path):
    edges = [(k, (k + step) % count, "go") for k in range(count) for step in (0, 1)]
    drawing = Drawing(tuple(f"agent number {k}" for k in range(count)), tuple(edges), frozenset({0}), "a ring")
    (tmp_path / "page.html").write_text(
        f"<!DOCTYPE html>{sections.style()}<main class='obsdesign page'>{sections.drawing_section(drawing)}</main>",
        encoding="utf-8",
    )
    page, measure = show(tmp_path / "page.html"), "all => all.map(x => x.getBoundingClientRect().toJSON())"
    (frame,), nodes, labels = (page.locator(key).evaluate_all(measure) for key in (".graph", ".node", ".label"))
    assert len(nodes) == count and len(labels) == len(set(edges))
    for box in nodes + labels:
        assert frame["left"] <= box["left"] and box["right"] <= frame["right"]
        assert frame["top"] <= box["top"] and box["bottom"] <= frame["bottom"]
    for a, b in itertools.combinations(nodes, 2):
        assert a["right"] < b["left"] or b["right"] < a["left"] or a["bottom"] < b["top"] or b["bottom"] < a["top"]


def margin_of(result):
    kind = kind_named(result.spec.kind)
    return margin(kind, result.spec, result.gains, result.certificate, result.guarantee.decay_rate)


def test_the_margin_of_a_scalar_plant():
    result = obsdesign.verify(scalar())
    found = margin_of(result)
    expected = 0.5 * np.exp((0.2 + result.guarantee.decay_rate) * found.gaps)
    assert found.certified == pytest.approx(expected, nan_ok=True)
    assert found.repeated == pytest.approx(expected, nan_ok=True)
    assert found.gaps[found.inside][[0, -1]].tolist() == [0.5, 2] and np.nanmax(found.repeated) > 1


def test_the_margin_is_in_the_norm_of_the_certificate():
    result = solved("oscillator-delay")
    found, P = margin_of(result), result.certificate.P
    v = found.gaps[100]
    M = (np.eye(2) - result.gains.L @ [[1, 0]]) @ [[np.cos(v), np.sin(v)], [-np.sin(v), np.cos(v)]]
    squared = np.linalg.eigvals(np.linalg.solve(P, M.T @ P @ M)).real.max()
    assert found.certified[100] == pytest.approx(np.exp(found.rate * v) * np.sqrt(squared))
    unrelated = dataclasses.replace(result, certificate=type(result.certificate)(P=np.diag([1.0, 100.0])))
    assert margin_of(unrelated).certified is None


def test_the_margin_against_the_dwell():
    found = margin_of(solved("reversing"))
    assert found.allowed == [(0.5, np.inf)]
    assert (found.found[found.values >= 0.5] >= found.rate).all() and found.found[0] < found.rate


def test_a_run_outside_the_envelope_takes_the_verdict_away(monkeypatch, tmp_path):
    result = obsdesign.verify(scalar())
    false = dataclasses.replace(result, guarantee=result.guarantee.model_copy(update={"decay_rate": 5.0}))
    monkeypatch.setattr("obsdesign.api.publishing.judged", lambda *_: false)
    assert obsdesign.report(result, tmp_path / "page.html", runs=1).verdict == "undecided"
    text = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "Do not use the gains" in text and 'id="guarantee"' not in text


def test_gains_that_blow_up_still_get_a_page(tmp_path):
    result = obsdesign.report(scalar(L=1e60), tmp_path / "page.html", runs=1)
    assert result.verdict == "refuted" and result.arcs[0].error_norm[-1] > 1e100
    assert "A run stopped early" in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "arguments", [("-o", "gains.yaml"), ("-o", "missing/page.html"), ("-o", "."), ("--runs", 0), ("--seed", -1)]
)
def test_bad_arguments_write_nothing(arguments, cli, tmp_path):
    shutil.copy(FROZEN / "sporadic.gains.yaml", "gains.yaml")
    assert cli("report", "gains.yaml", *arguments).exit_code == 2
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [(FROZEN / "sporadic.gains.yaml").read_bytes()]


def test_every_sort_of_result_shows_in_a_notebook():
    assert 'id="guarantee"' in obsdesign.verify(scalar())._repr_html_()
    assert 'id="counterexample"' in obsdesign.verify(scalar(L=3))._repr_html_()
    assert 'id="limit"' in obsdesign.limit(scalar())._repr_html_()
    assert "observable" in obsdesign.diagnose(scalar())._repr_html_()
    assert "a &lt; b" in obsdesign.Result(None, "a < b")._repr_html_()


def test_results_plot_themselves():
    simulated = obsdesign.simulate(scalar())
    assert np.array_equal(simulated.plot().axes[0].lines[0].get_ydata(), simulated.arcs[0].state[:, 0])
    figure = obsdesign.verify(scalar()).plot()
    error, envelope = (line.get_ydata() for line in figure.axes[1].lines)
    assert (error <= envelope).all() and error[-1] < error[0] / 100
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(obsdesign.InputError, match="nothing to plot"):
        solved("oscillator-blind").plot()


def test_showing_a_result_loads_no_plotting_or_solver():
    script = (
        f"import sys, obsdesign; obsdesign.verify({str(FROZEN / 'sporadic.gains.yaml')!r})._repr_html_();"
        "sys.exit('matplotlib' in sys.modules or 'cvxpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], timeout=60).returncode == 0
