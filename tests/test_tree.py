"""The rules of the architecture page that the import check cannot see."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

import seispipe

PACKAGE = Path(seispipe.__file__).parent
MODULES = [path for path in PACKAGE.rglob("*.py") if path.name != "__init__.py"]


def test_a_folder_holds_a_dozen_modules_at_most():
    assert {folder: count for folder, count in Counter(path.parent for path in MODULES).items() if count > 12} == {}


def test_no_two_classes_share_a_name():
    nodes = (node for path in MODULES for node in ast.parse(path.read_text("utf-8")).body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_slice_method_asks_its_layout_and_never_whether_a_survey_is_a_line():
    method = [path for path in MODULES if PACKAGE / "methods/slices" in path.parents]
    assert method
    assert [path.name for path in method if "is_line" in path.read_text("utf-8")] == []


def test_no_file_imports_itself_through_others():
    graph = grimp.build_graph("seispipe", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) > len(MODULES)
