"""Read a small YAML file, however it was saved, and remember the line of each key.

Every scalar stays text, for the option's own model to interpret. YAML's guesses would make `1e-3` a string,
`010` eight, and a file named `no` false.
"""

import re
from pathlib import Path
from typing import Any

import yaml

from seispipe.errors import InputError
from seispipe.formats.text import decoded_text

MOST_BYTES = 1 << 18
MOST_DEPTH = 8
MOST_VALUES = 10_000

_TAG = "tag:yaml.org,2002:"
_PLAIN_TAGS = {_TAG + name for name in ("str", "int", "float", "bool", "null", "seq", "map")}
# Stands for a byte that is not UTF-8. That is harmless in a comment, and ambiguous anywhere else.
_UNDECODED = "\ufffd"
_ADVICE = {
    "'\\t'": "Indent with spaces, not tabs.",
    "'`'": "Remove the lines of ``` that came with the pasted text.",
    "escape": "Between double quotes a backslash is special. Use single quotes, or forward slashes.",
    "mapping values": "Indent the keys of a section alike, put a space after each colon, and quote a value with ': '.",
    "alias": "Quote a value that starts with *.",
}


class LineError(Exception):
    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


class Section(dict[str, Any]):
    """A YAML mapping. Its keys are in lower case, with underscores for dashes."""

    def __init__(self, line: int = 1) -> None:
        self.line = line
        self.lines: dict[str, int] = {}

    def fault(self, key: str, message: str) -> LineError:
        return LineError(self.lines.get(key, self.line), message)


def read_yaml(path: Path) -> Any:
    """Return sections, lists and strings. A value that is left out is an empty string, and only `null` is None."""
    text = _decode(_read(path))
    try:
        _check_events(text)
        documents = [node for node in yaml.compose_all(text, yaml.SafeLoader) if node.value != ""]
    except yaml.MarkedYAMLError as error:
        raise _explain(error, text) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise LineError(line, f"character {error.character:#04x} is not text. Is this a YAML file?") from None
    if len(documents) > 1:
        raise LineError(documents[1].start_mark.line + 1, "a second document starts here. Keep one run to a file.")
    return _Builder().build(documents[0]) if documents else None


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a workflow file.") from None
    if len(content) > MOST_BYTES:
        raise InputError(f"{path} is larger than the {MOST_BYTES >> 10} KiB that a workflow may be. Is it a YAML file?")
    return content


def _decode(content: bytes) -> str:
    text = decoded_text(content)
    # Text pasted from a web page or a mail has no-break spaces, and YAML takes no tab even where it does not indent.
    text = re.sub(r"(?m)^[ \xa0]+", lambda indent: " " * len(indent[0]), text)
    return re.sub(r"(?m)(?<=:)[ \t\xa0]+|(?<![ \t\xa0])[ \t\xa0]+(?=#|$)", " ", text)


def _check_events(text: str) -> None:
    """Refuse special tags and deep nesting before composing, which recurses where parsing does not."""
    depth = 0
    for event in yaml.parse(text, yaml.SafeLoader):
        line = event.start_mark.line + 1 if event.start_mark else 1
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if depth > MOST_DEPTH:
            raise _too_deep(line)
        if (tag := getattr(event, "tag", None)) and tag not in _PLAIN_TAGS:
            raise LineError(line, f"the tag {tag.replace(_TAG, '!!')} is not allowed. Write a plain value.")


def _too_deep(line: int) -> LineError:
    return LineError(line, f"values are nested more than {MOST_DEPTH} deep, which no workflow needs.")


def _explain(error: yaml.MarkedYAMLError, text: str) -> LineError:
    # An unclosed quote or bracket, or a key with no colon, is noticed only some lines later.
    began_earlier = re.search("quoted scalar|flow|simple key", error.context or "")
    mark = (error.context_mark if began_earlier else None) or error.problem_mark
    cause = ", ".join(filter(None, (error.context, error.problem)))
    advice = next((way for sign, way in _ADVICE.items() if sign in cause), "Check its indentation, colon and quotes.")
    return LineError(mark.line + 1 if mark else text.count("\n"), f"this is not valid YAML ({cause}). {advice}")


class _Builder:
    """A builder of values from YAML nodes. It counts them, because a few aliases can stand for billions."""

    def __init__(self) -> None:
        self.values = 0

    def build(self, node: yaml.Node, depth: int = 0) -> Any:
        line = node.start_mark.line + 1
        self.values += 1
        if self.values > MOST_VALUES:
            raise LineError(line, f"the file holds more than {MOST_VALUES:,} values. Name many files by a folder or *.")
        if depth > MOST_DEPTH:
            raise _too_deep(line)
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._section(node, depth + 1)
        if _UNDECODED in node.value:
            raise LineError(line, f"{node.value!r} has a character in an unknown encoding. Save the file as UTF-8.")
        return None if node.tag == _TAG + "null" and node.value else node.value

    def _section(self, node: yaml.MappingNode, depth: int) -> Section:
        section = Section(node.start_mark.line + 1)
        for key_node, value_node in node.value:
            line, written = key_node.start_mark.line + 1, self.build(key_node, depth)
            if not isinstance(written, str):
                raise LineError(line, "a key must be a word. Quote a value that has braces or a colon.")
            key = written.strip().lower().replace("-", "_")
            if key in section:
                raise LineError(line, f"'{written}' is already given on line {section.lines[key]}. Keep one of them.")
            section[key], section.lines[key] = self.build(value_node, depth), line
        return section
