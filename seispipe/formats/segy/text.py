"""The text header: 40 cards of 80 characters, in EBCDIC, in ASCII or in neither."""

import re

from seispipe.formats.segy.headers import TEXT

CARD = 80
CARDS = TEXT // CARD
_BLANK_CARD = re.compile(r"\s*(C\s*\d*)?\s*", re.IGNORECASE)
_PLAIN = re.compile(r"[A-Za-z0-9 ]")


def read_text(block: bytes) -> tuple[list[str], str]:
    """Return the cards, with printable characters only, and the encoding's name."""
    readings = {"EBCDIC": block.decode("cp037"), "ASCII": block.decode("latin-1")}
    plain = {encoding: len(_PLAIN.findall(text)) for encoding, text in readings.items()}
    encoding = max(plain, key=plain.__getitem__)
    written = len(block) - block.count(0)
    if not written or plain[encoding] < 0.3 * written:
        return [""] * CARDS, "garbled" if written else "blank"
    text = readings[encoding]
    lines = re.split(r"\r?\n", text.rstrip("\0 \r\n"))
    # Some programs end each card with a line break instead of padding it.
    if not (1 < len(lines) <= CARDS and max(len(line.rstrip()) for line in lines) <= CARD):
        lines = [text[start : start + CARD] for start in range(0, TEXT, CARD)]
    cards = ["".join(sign if sign.isprintable() else " " for sign in line).rstrip() for line in lines]
    return cards + [""] * (CARDS - len(cards)), encoding


def is_blank(card: str) -> bool:
    return bool(_BLANK_CARD.fullmatch(card))


def ends_the_text(block: bytes) -> bool:
    """Return whether an extended text header holds the stanza that closes a series of unstated length."""
    return any("((seg:endtext))" in block.decode(code).lower().replace(" ", "") for code in ("latin-1", "cp037"))


def with_notes(cards: list[str], notes: list[str]) -> tuple[list[str], list[str]]:
    """Return the cards with notes on blank ones, after the text if possible, and any written ones that gave way."""
    # The last two cards are the standard's own.
    written = [index for index in range(CARDS - 2) if not is_blank(cards[index])]
    end_of_text = max(written, default=-1)
    blank = sorted((index for index in range(CARDS) if is_blank(cards[index])), key=lambda index: index < end_of_text)
    # A printed form's unfilled lines have no digit after the card's number, so they give way first.
    written.sort(key=lambda index: (bool(re.search(r"\d", cards[index][4:])), -index))
    places, noted = sorted([*blank, *written][: len(notes)]), list(cards)
    for place, note in zip(places, notes, strict=True):
        noted[place] = f"C{place + 1:2} {note}"
    return noted, [cards[place] for place in places if place in written]


def write_text(cards: list[str]) -> bytes:
    numbered = (card or f"C{index + 1:2}" for index, card in enumerate(cards))
    return "".join(card[:CARD].ljust(CARD) for card in numbered).encode("cp037", errors="replace")
