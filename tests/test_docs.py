import re
import shlex
import subprocess
from pathlib import Path

import pytest
import typer.main
from typer.testing import CliRunner

import seispipe
from seispipe.cli import app
from seispipe.settings import Settings

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SNIPPET = re.compile(r"^```(sh|python)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def text(page):
    return page.read_text("utf-8")


def section(page, heading):
    return text(ROOT / "docs" / page).split(f"\n## {heading}\n")[1].split("\n## ")[0]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if SNIPPET.search(text(page))], ids=lambda page: page.stem)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_pages_snippets_run_in_order(page, tmp_path, monkeypatch, on_threads):
    """In this process, since each new one would spend seconds on its imports."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in SNIPPET.findall(text(page)):
        if language == "python":
            exec(code, names)
            continue
        for part in filter(str.strip, re.split(r"(?m)^(seispipe .*)$", code)):
            if part.startswith("seispipe "):
                outcome = CliRunner().invoke(app, shlex.split(part)[1:], catch_exceptions=False)
                assert outcome.exit_code == 0, outcome.output
            else:
                subprocess.run(["bash", "-ec", part], check=True)


def test_the_settings_page_lists_each_setting_with_its_default_and_values():
    rows = re.findall(r"^\| `(\w+)` \| `([\w.]+)` \| (.*?) \|", section("settings.md", "Settings"), re.MULTILINE)
    assert rows == [(key, str(field.default), field.description) for key, field in Settings.model_fields.items()]


def test_the_settings_page_lists_each_command_and_each_option_of_a_run():
    listed = set(re.findall(r"^\| `([\w-]+)` \|", section("settings.md", "Commands"), re.MULTILINE))
    commands = typer.main.get_command(app).commands
    options = {name for parameter in commands["run"].params for name in parameter.opts if name.startswith("--")}
    assert listed == set(commands) | options


def test_the_python_page_names_each_public_name():
    assert set(re.findall(r"`seispipe\.(\w+)`", text(ROOT / "docs/python.md"))) == set(seispipe.__all__)
    assert all(callable(getattr(seispipe, name)) for name in seispipe.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", SNIPPET.sub("", text(page))):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)$", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
