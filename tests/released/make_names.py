"""List a release's public names. Run it with that release installed: `python make_names.py > names-X.Y.Z.json`."""

import dataclasses
import inspect
import json
from importlib import import_module
from typing import get_type_hints

import typer

import seispipe
from seispipe.cli import app

MODULES = "seispipe", "seispipe.qc.plots", "seispipe.qc.table.plots", "seispipe.qc.report"


def flags():
    """Return the flags of each command, and under "" those of the program itself."""
    program = typer.main.get_command(app)
    return {
        name: [flag for each in command.params for flag in (*each.opts, *each.secondary_opts) if flag.startswith("-")]
        for name, command in {"": program, **program.commands}.items()
    }


def keywords(thing):
    """Return the named parameters of a function or a class, in their order."""
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return []
    return [name for name, each in inspect.signature(thing).parameters.items() if each.kind != each.VAR_KEYWORD]


def attributes(function):
    """Return the public attributes of what a function returns."""
    kind = get_type_hints(function)["return"]
    names = {*dir(kind), *(field.name for field in dataclasses.fields(kind))}
    return sorted(name for name in names if not name.startswith("_"))


def main():
    from seispipe.formats.workflow.keys import _KEYS, _SECTIONS

    sections = {name: list(model.model_fields) for name, model in _SECTIONS.items()}
    modules = {name: import_module(name) for name in MODULES}
    names = {
        "flags": flags(),
        "settings": sections.pop("settings"),
        "workflow": [*_KEYS, *(f"{section}.{key}" for section, keys in sections.items() for key in keys)],
        "keywords": {
            f"{path}.{name}": keywords(getattr(module, name))
            for path, module in modules.items()
            for name in (["write_report"] if path.endswith("report") else module.__all__)
        },
        "attributes": {
            name: attributes(getattr(seispipe, name)) for name in ("complete_slice", "bpdn", "complete_matrix")
        },
    }
    print(json.dumps(names, indent=1))


if __name__ == "__main__":
    main()
