"""The code blocks of the tutorials and of the guide to extending run, in order, and do what the pages say."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from dote.baselines.kind import BASELINES
from dote.formats.kind import FORMATS
from dote.models.kind import MODELS
from support import ROOT

# The paragraph before a block may name the file that the block is, or say that it is not run.
BLOCK = re.compile(
    r"^(?:`(?P<file>\S+)`:\n\n|(?P<skip><!-- not run -->\n))?```(?P<kind>\w*)\n(?P<text>.*?)^```$", re.M | re.S
)
SHORT = "training.steps=2", "training.rated_times=4"
OFFLINE = "--quiet", "--no-index", "--no-build-isolation", "--disable-pip-version-check"


def blocks(page):
    return list(BLOCK.finditer((ROOT / "docs" / page).read_text(encoding="utf-8")))


@pytest.fixture
def follow(dote, tmp_path, monkeypatch):
    """Follow a page in an empty folder. Returns its commands' results and its Python names."""
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")

    def pip(*words):
        site = tmp_path / "site" / Path(words[-1]).name
        subprocess.run([sys.executable, "-m", "pip", *words, *OFFLINE, "--target", site], check=True)
        monkeypatch.syspath_prepend(site)

    def follow(page, *overrides):
        results, names = [], {}
        for block in blocks(page):
            if block["file"]:
                Path(block["file"]).parent.mkdir(parents=True, exist_ok=True)
                Path(block["file"]).write_text(block["text"], encoding="utf-8")
            elif block["kind"] == "python" and not block["skip"]:
                exec(block["text"], names)
            elif block["kind"] == "sh" and not block["skip"]:
                for program, *words in map(shlex.split, block["text"].splitlines()):
                    if program == "pip":
                        pip(*words)
                    else:
                        assert program == "dote"
                        results.append(dote(*words, *((*SHORT, *overrides) if words[0] == "run" else ())))
        return results, names

    yield follow
    for plugins in MODELS, BASELINES, FORMATS:
        plugins._loaded.clear()
    for name in [name for name in sys.modules if name.startswith(("my_schemes", "dote_example"))]:
        del sys.modules[name]


def failure_means(result):
    return {row["scheme"]: row["ratio"]["mean"] for row in result["failures"] if row["failure"] == "links"}


@pytest.mark.cluster
def test_a_first_run(follow):
    (run, cut), _ = follow("tutorials/first-run.md", "every=20", "history=3", "solver=highs")
    assert set(run["schemes"]) == {"policy", "last", "window", "ecmp", "equal"}
    assert 1 <= run["schemes"]["policy"]["mean"] < run["schemes"]["ecmp"]["mean"]
    assert {"report.html", "policy", "scores.parquet"} <= {file.name for file in Path("example").iterdir()}
    assert failure_means(cut)["policy_told"] < failure_means(cut)["policy_rescaled"]
    assert "policy_told" in Path("cut/report.html").read_text(encoding="utf-8")


def test_your_own_network(follow):
    (facts, run, *_), _ = follow("tutorials/your-own-network.md", "every=8")
    samples = [block["text"] for block in blocks("tutorials/your-own-network.md") if block["kind"] == "csv"]
    for file, sample in zip(["links.csv", "demands.csv"], samples, strict=True):
        assert Path(file).read_text()[: len(sample)] == sample
    assert (facts["nodes"], facts["links"], facts["matrices"]) == (5, 12, 288)
    assert Path(run["report"]).samefile("first/report.html")
    assert {"policy", "window"} <= set(run["schemes"])

    routing, cut = pd.read_csv("next.csv"), pd.read_csv("cut.csv")
    assert routing.groupby(["source", "target"]).split.sum().tolist() == pytest.approx([1] * 20)
    assert cut.groupby(["source", "target"]).weight.sum().tolist() == [64] * 20
    crosses = routing.path.str.contains("Bern>Zurich|Zurich>Bern")
    assert routing.split[crosses].sum() > cut.split[crosses].sum() == 0


def test_from_python(follow):
    _, names = follow("tutorials/from-python.md")
    means = {name: ratio.mean for name, ratio in names["result"].schemes.items()}
    assert 1 <= means["policy"] < min(means["last"], means["ecmp"])
    assert list(names["scores"]) == ["time", "scheme", "score", "optimum", "ratio"]
    assert names["loaded"].edges["A", "C"]["load"] == 0 < names["loaded"].edges["A", "B"]["load"]
    again = names["again"].route(names["latest_bps"], failed=[("A", "C")])
    assert again.split == pytest.approx(names["routing"].split)
    assert [file.name for file in Path().iterdir()] == ["ring"]
    assert Path("ring/report.html").is_file()

    limits = next(block["text"] for block in blocks("reference/python-api.md") if "restrict(" in block["text"])
    exec(limits, names)
    assert not (names["installable"].split * 64 % 1).any()


def test_the_guides_copies_are_the_example_package():
    copies = [block for block in blocks("guides/extending.md") if (block["file"] or "").startswith("examples/")]
    assert len(copies) == 3
    for block in copies:
        assert block["text"] == (ROOT / block["file"]).read_text(encoding="utf-8")


@pytest.mark.cluster
def test_extending(follow, dote):
    shutil.copytree(ROOT / "examples", "examples")
    (run, stronger, shares, arrows), names = follow("guides/extending.md")
    means = [result["schemes"]["avoid"]["mean"] for result in (stronger, run)]
    assert 1 <= means[0] < means[1] < run["schemes"]["equal"]["mean"]
    assert {"avoid_told", "avoid_rescaled"} <= set(failure_means(stronger))
    assert names["result"].schemes["avoid"].mean == pytest.approx(means[0])
    assert set(shares["schemes"]) == {"policy", "quantile"}
    assert names["dote"].load_policy("shares/policy").options.gain == 2
    assert (arrows["matrices"], arrows["mean_total_demand_bps"]) == (2, 3e9)

    common = "evaluate", "dataset=example", "schemes=[avoid,equal]", "every=100"
    even = dote(*common, "scheme_settings.avoid.strength=0")["schemes"]
    assert even["avoid"] == pytest.approx(even["equal"])
    capped = dote(*common, "objective=flow", "scale=5", "failures.links=[Paris:London]")
    assert 0 < failure_means(capped)["avoid_told"] <= 1
