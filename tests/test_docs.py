import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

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


@pytest.mark.parametrize("page", [page for page in PAGES if SNIPPET.search(text(page))], ids=lambda page: page.stem)
def test_a_pages_snippets_run_in_order(page, tmp_path):
    program = ["import subprocess"]
    for language, code in SNIPPET.findall(text(page)):
        program.append(code if language == "python" else f"subprocess.run(['bash', '-ec', {code!r}], check=True)")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    run = subprocess.run(
        [sys.executable, "-c", "\n".join(program)], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr


def test_the_settings_page_lists_each_setting_with_its_default_and_values():
    rows = re.findall(r"^\| `(\w+)` \| `(\w+)` \| (.*?) \|", section("settings.md", "Settings"), re.MULTILINE)
    assert rows == [(key, field.default, field.description) for key, field in Settings.model_fields.items()]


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
