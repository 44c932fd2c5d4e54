"""The manual builds with no network, and the built site asks for nothing outside it."""

import runpy
import shutil
import socket

import pytest

from support import ROOT

NO_NETWORK = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND"]


def test_the_list_of_renamed_names_gives_todays_full_names():
    renamed = {
        "old": "new",
        "old:Crew": "Workers",
        "old:Crew(room)": "jobs",
        "old:Crew(+cache)": "dote._compat.adapters:cache",
        "old:Crew.room": "jobs",
        "old:gone": "dote._compat.adapters:gone",
        "kept:Rules": "other:Problem",
    }
    tables = runpy.run_path(str(ROOT / "docs/hooks.py"))["renamed_names"](renamed)
    assert [line for line in tables.splitlines() if "`" in line] == [
        "| `old` | `new` |",
        "| `kept.Rules` | `other.Problem` |",
        "| `old.Crew` | `new.Workers` |",
        "| `old.Crew.room` | `new.Workers.jobs` |",
        "| `room` | `jobs` |",
    ]


@pytest.mark.cluster
def test_the_site_is_built_and_shown_with_no_network(tmp_path, monkeypatch):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    from mkdocs.commands.build import build
    from mkdocs.config import load_config
    from playwright.sync_api import sync_playwright

    attempts, requests = [], []
    with monkeypatch.context() as patch:
        patch.setattr(socket, "getaddrinfo", lambda *address, **_: attempts.append(address))
        patch.setattr(socket.socket, "connect", lambda _, address: attempts.append(address))
        build(load_config(str(ROOT / "mkdocs.yml"), site_dir=str(tmp_path)))
    assert not attempts

    texts = {}
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=NO_NETWORK).new_page(offline=True)
        page.on("request", lambda request: requests.append(request.url))
        for name in "index", "concepts/models", "reference/python-api", "reference/renamed-names":
            page.goto((tmp_path / f"{name}.html").as_uri())
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
            texts[name] = page.inner_text("article")
    assert [url for url in requests if not url.startswith((tmp_path.as_uri(), "data:"))] == []
    assert "Train a policy on the first 75%" in texts["reference/python-api"]
    assert "WorkerResources" in texts["reference/renamed-names"]
    assert "Abilene" in (tmp_path / "repository/datasets/index.html").read_text(encoding="utf-8")
