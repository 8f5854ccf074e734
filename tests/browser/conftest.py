"""Chromium from the PATH, and demos to point it at."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pytest
from playwright.sync_api import Browser, BrowserContext, BrowserType, expect, sync_playwright

from browser.demo import Demo, Visitor
from support import require
from support.process import PATIENCE

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def launcher() -> Iterator[BrowserType]:
    expect.set_options(timeout=PATIENCE * 250)
    with sync_playwright() as playwright:
        yield playwright.chromium


@pytest.fixture(scope="module")
def chromium(launcher: BrowserType) -> Browser:
    return launcher.launch(executable_path=require("chromium"), args=FLAGS)


@pytest.fixture
def lenient_profile(launcher: BrowserType, tmp_path: Path) -> Iterator[BrowserContext]:
    """Allows third-party cookies, as no private window does."""
    preferences = tmp_path / "profile/Default/Preferences"
    preferences.parent.mkdir(parents=True)
    preferences.write_text('{"profile": {"cookie_controls_mode": 0}}')
    with launcher.launch_persistent_context(
        tmp_path / "profile",
        executable_path=require("chromium"),
        args=FLAGS,
        ignore_https_errors=True,
    ) as profile:
        yield profile


@pytest.fixture(scope="module")
def demo(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Demo]:
    with Demo(tmp_path_factory.mktemp("demo"), "--port", "0") as demo:
        yield demo


@pytest.fixture
def start_demo(tmp_path: Path) -> Iterator[Callable[..., Demo]]:
    """Starts a demo for this test alone."""
    with ExitStack() as demos:
        yield lambda *arguments, **settings: demos.enter_context(
            Demo(tmp_path, "--port", "0", *arguments, **settings)
        )


@pytest.fixture
def visit(chromium: Browser, start_demo: object) -> Iterator[Callable[..., Visitor]]:
    """Opens a private window, which blocks third-party cookies. A console error fails the test.

    Naming `start_demo` closes windows before their demo stops: a page may still be loading.
    """
    visitors: list[Visitor] = []

    def open_window(demo: Demo, **options: Any) -> Visitor:
        visitor = Visitor(demo, chromium.new_context(ignore_https_errors=True, **options))
        visitors.append(visitor)
        return visitor

    yield open_window
    for visitor in visitors:
        visitor.context.close()
    assert [error for visitor in visitors for error in visitor.errors] == []


@pytest.fixture
def visitor(demo: Demo, visit: Callable[..., Visitor]) -> Visitor:
    return visit(demo)
