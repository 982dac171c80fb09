"""Each release's public names, as `make_names.py` listed them, must still exist and be used by `test_program.py`."""

import json
import re
from pathlib import Path
from pkgutil import resolve_name

import pytest
import yaml

from tests.released import test_program as program
from tests.released.make_names import flags, keywords

SOURCE = Path(program.__file__).read_text("utf-8")


@pytest.fixture(params=sorted(Path(__file__).parent.glob("names-*.json")), ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def unused(names, pattern):
    return [name for name in names if not re.search(pattern.format(re.escape(name)), SOURCE)]


def test_each_command_still_takes_its_flags(released):
    now = flags()
    for command, then in released["flags"].items():
        assert set(then) - set(now[command]) == set(), command


def test_each_function_still_takes_its_keywords_in_their_order(released):
    for name, then in released["keywords"].items():
        assert [keyword for keyword in keywords(resolve_name(name)) if keyword in then] == then, name


def test_the_program_gives_every_command_and_flag(released):
    assert unused(released["flags"], r'run\(\s*f?"{}') == []
    assert unused({flag for each in released["flags"].values() for flag in each}, r'[ "]{}[ ="]') == []


def test_the_program_gives_every_setting(released):
    assert set(released["settings"]) - set(program.SETTINGS | program.LATER_SETTINGS) == set()


def test_the_program_gives_every_workflow_key(released):
    first = [program.WORKFLOW.format(settings={}, cluster=cluster) for cluster in program.CLUSTERS.values()]
    given = set()
    for text in (*first, program.LATER_WORKFLOW, *program.GEOMETRIES.values(), *program.TARGETS.values()):
        for key, value in yaml.safe_load(text).items():
            given |= {key, *(f"{key}.{inner}" for inner in (value if isinstance(value, dict) else ()))}
    assert set(released["workflow"]) - given == set()


def test_the_program_uses_every_function_keyword_and_attribute(released):
    assert unused({name.rpartition(".")[2] for name in released["keywords"]}, r"\b{}\b") == []
    assert unused({name for each in released["keywords"].values() for name in each}, r'\b{}(=|":)') == []
    assert unused({name for each in released["attributes"].values() for name in each}, r"\.{}\b") == []
