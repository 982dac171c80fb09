"""Text, however it was saved."""

import codecs
import re

# The UTF-32 marks come first, since one of them starts with a UTF-16 mark.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decoded_text(content: bytes) -> str:
    """Decode text and give it plain line ends. A byte that is not UTF-8 becomes the replacement character."""
    # Without a mark, UTF-16 shows in the zero byte of the first character, which is nearly always ASCII.
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(content[:2].find(0), "utf-8")
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), unmarked)
    text = content.decode(encoding, "replace").replace("\ufeff", "").removesuffix("\x1a")
    return re.sub(r"\r+\n|\r", "\n", text)


def number_in_name(name: str) -> str:
    """Return the last digits, if any, before an extension of letters: 1001 of `day2/Shot_1001.sg2`."""
    return ["", *re.findall("[0-9]+", re.sub(r"\.[A-Za-z]\w*$", "", name))][-1]
