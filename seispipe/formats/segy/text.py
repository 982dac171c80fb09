"""The text header: 40 cards of 80 characters, in EBCDIC, in ASCII or in neither."""

import re

from seispipe.formats.segy.headers import TEXT

CARD = 80
CARDS = TEXT // CARD
_BLANK_CARD = re.compile(r"\s*(C\s*\d*)?\s*", re.IGNORECASE)
_NUMBER = re.compile(r"(?i)^\s*C\s*\d+ ?")
_CLOSING_CARD = re.compile(r"(?i)\s*(C\s*\d*)?\s*(SEG.?Y.?REV[ \d.]*|END( (OF )?(TEXTUAL|EBCDIC))?( HEADER)?\W*)?")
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


def with_notes(cards: list[str], notes: list[str], revision: int) -> tuple[list[str], list[str]]:
    """Return the cards with notes on blank ones, after the text if possible, and any written ones that gave way.

    The last two cards are the standard's own, so any other text on them moves up, if there is room.
    """
    body, closing = cards[:-2], ["C39 SEG Y REV1" if revision == 1 else "C39 SEG-Y_REV2.0", "C40 END TEXTUAL HEADER"]
    written = [index for index, card in enumerate(body) if not is_blank(card)]
    end_of_text = max(written, default=-1)
    blank = sorted(set(range(len(body))) - set(written), key=lambda index: (index < end_of_text, index))
    displaced = [card for card in cards[-2:] if not _CLOSING_CARD.fullmatch(card)]
    room = max(len(blank) - len(notes), 0)
    notes = [*(_NUMBER.sub("", card) for card in displaced[:room]), *notes]
    # A printed form's unfilled lines have no digit after the card's number, so they give way first.
    written.sort(key=lambda index: (bool(re.search(r"\d", body[index][4:])), -index))
    places = sorted([*blank, *written][: len(notes)])
    for place, note in zip(places, notes, strict=True):
        body[place] = f"C{place + 1:2} {note}" if len(note) <= CARD - 4 else note
    return [*body, *closing], [*(cards[place] for place in places if place in written), *displaced[room:]]


def write_text(cards: list[str]) -> bytes:
    numbered = (card or f"C{index + 1:2}" for index, card in enumerate(cards))
    return "".join(card[:CARD].ljust(CARD) for card in numbered).encode("cp037", errors="replace")
