"""What `seispipe info` tells of SEG-Y files: facts for a script, and the same in lines for a reader."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.positions.geometry import read_geometry
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.ingest.coordinates import SAMPLE_BYTES, sample_headers
from seispipe.formats.segy.ingest.layout import lay_out
from seispipe.formats.segy.ingest.selection import file_warnings
from seispipe.formats.segy.ingest.summary import shortened
from seispipe.formats.segy.ingest.timing import TimeAxis, intervals
from seispipe.formats.segy.options import ImportOptions
from seispipe.formats.segy.read.file import ENDIAN
from seispipe.formats.segy.read.reader import Reader
from seispipe.formats.segy.read.table import HeaderTable
from seispipe.formats.segy.samples import FIXED_POINT, FORMATS
from seispipe.formats.segy.text import is_blank, read_text
from seispipe.geometry.infer.shape import thinned
from seispipe.progress import Progress, unreported


@dataclass(frozen=True)
class Description:
    """What `info` tells: `facts` for JSON, `rows` of labels and texts, and an `appendix` of lines to print last."""

    facts: dict[str, Any]
    rows: list[tuple[str, str]]
    appendix: list[str]


def describe_segy(patterns: Sequence[str], options: ImportOptions, progress: Progress = unreported) -> Description:
    """Describe the files. One that `import` would refuse is described all the same, with the reason."""
    reader = Reader.open(patterns, options)
    table = HeaderTable.scan(reader, progress)
    warnings = file_warnings(reader, table)
    facts = _file_facts(reader) | _time_facts(reader, table, warnings) | _trace_facts(reader)
    rows = _rows(reader, facts)
    try:
        summary = lay_out(reader, table, read_geometry(options.geometry))[0].summary
    except InputError as refusal:
        facts |= {"importable": False, "reason": str(refusal), "warnings": shortened(warnings)}
        rows += [("Import", f"not possible. {refusal}")]
    else:
        facts |= {"importable": True, **summary.to_json(), "counts": asdict(summary.counts)}
        facts |= {"warnings": summary.warnings}
        rows += [("Import", summary.trace_counts()), *summary.amended, *summary.layout_facts()]
    return Description(facts, rows, _header_table(facts) + _text(facts))


def _file_facts(reader: Reader) -> dict[str, Any]:
    """Return the size and the format of the files: that of the first, where several may differ."""
    file = reader.files[0]
    text, encoding = ([], None) if file.start is None else read_text(file.start[: h.TEXT].tobytes())
    return {
        "kind": "su" if file.is_su else "seg2" if file.seg2 else "segy",
        "files": [str(file.path) for file in reader.files],
        "bytes": sum(file.size for file in reader.files),
        "revision": None if file.is_su or file.seg2 else "{}.{}".format(*file.revision),
        "byte_order": ENDIAN[file.order],
        "sample_format": file.code,
        "sample_format_name": FORMATS[file.code].name,
        "length_unit": "feet" if file.in_feet else "metres",
        "text_encoding": encoding,
        "text_header": text,
        "extended_text_headers": file.extended_texts,
        "extension_trace_headers": file.framing.header // h.HEADER - 1,
        "traces": reader.traces,
    }


def _time_facts(reader: Reader, table: HeaderTable, warnings: list[str]) -> dict[str, Any]:
    """Return the time axis of the first trace, in seconds."""
    file = reader.files[0]
    if not reader.traces:
        return {"samples": file.framing.samples, "sample_interval": file.interval / 1e6 or None, "start_time": 0.0}
    return {
        "samples": int(reader.lengths(0)),
        "sample_interval": float(intervals(reader, table, warnings)[0]) / 1000 or None,
        "start_time": float(table.delay[0]) / 1000,
    }


def _trace_facts(reader: Reader) -> dict[str, Any]:
    if not reader.traces:
        return {"amplitude": None, "headers_sampled": 0, "varying_headers": [], "constant_headers": []}
    headers = sample_headers(reader)
    varying, constant = [], []
    for field in h.TRACE_FIELDS:
        unsigned = field.byte in (h.SAMPLES.byte, h.INTERVAL.byte)
        values = np.unique((field._replace(kind="u2") if unsigned else field).read(headers))
        entry = {"byte": field.byte, "size": field.size, "name": h.NAMES.get(field.byte, "")}
        if len(values) > 1:
            varying.append(entry | {"min": int(values[0]), "max": int(values[-1]), "distinct": len(values)})
        elif values[0]:
            constant.append(entry | {"value": int(values[0])})
    facts = {"headers_sampled": len(headers), "varying_headers": varying, "constant_headers": constant}
    return {"amplitude": _amplitude(reader)} | facts


def _amplitude(reader: Reader) -> dict[str, Any] | None:
    count = max(1, SAMPLE_BYTES // 4 // max(stretch.samples for _, stretch in reader.stretches))
    chosen = thinned(np.arange(reader.traces), min(count, 20_000))
    if any(file.code == FIXED_POINT for file in reader.files):
        return None
    samples = np.concatenate([batch.samples().ravel() for batch in reader.some(chosen)])
    if not len(samples := samples[np.isfinite(samples)]):
        return None
    rms = np.sqrt(np.mean(np.square(samples, dtype=np.float64)))
    return {"min": float(samples.min()), "max": float(samples.max()), "rms": float(rms), "traces": len(chosen)}


def _rows(reader: Reader, facts: dict[str, Any]) -> list[tuple[str, str]]:
    kind = "Seismic Unix" if facts["kind"] == "su" else f"SEG-Y revision {facts['revision']}"
    form = [kind, f"{facts['byte_order']}-endian", f"{facts['sample_format_name']} (format {facts['sample_format']})"]
    form += [f"{facts['text_encoding']} text"] if facts["text_encoding"] else []
    form += [f"{key.replace('_', ' ')}: {facts[key]}" for key in facts if key.startswith("exten") and facts[key]]
    form = ["SEG-2, with its keywords shown as SEG-Y headers"] if facts["kind"] == "seg2" else form
    time = f"{facts['samples']:,} samples, with no interval given"
    if facts["sample_interval"]:
        time = str(TimeAxis(1000 * facts["start_time"], 1000 * facts["sample_interval"], facts["samples"]))
    rows = [("File", f"{reader.name}, {facts['bytes']:,} bytes"), ("Format", ", ".join(form))]
    rows += [("Traces", f"{facts['traces']:,}"), ("Time", time)]
    if size := facts["amplitude"]:
        some = f", in {size['traces']:,} of the traces" * (size["traces"] < facts["traces"])
        rows += [("Amplitude", f"{size['min']:.6g} to {size['max']:.6g}, rms {size['rms']:.4g}{some}")]
    return rows


def _header_table(facts: dict[str, Any]) -> list[str]:
    def start(entry: dict[str, Any]) -> str:
        return f"  {entry['byte']}-{entry['byte'] + entry['size'] - 1}".ljust(11) + f"{entry['name']:<24}"

    some = f", in {facts['headers_sampled']:,} of the traces" * (facts["headers_sampled"] < facts["traces"])
    lines = []
    if varying := facts["varying_headers"]:
        lines += ["", f"Trace headers that vary{some}", f"  {'bytes':<33}{'least':>12}{'greatest':>12}{'values':>9}"]
        lines += [f"{start(entry)}{entry['min']:>12}{entry['max']:>12}{entry['distinct']:>9,}" for entry in varying]
    if constant := facts["constant_headers"]:
        lines += ["", "Trace headers that are set and do not vary"]
        lines += [f"{start(entry)}{entry['value']:>12}" for entry in constant]
    return lines


def _text(facts: dict[str, Any]) -> list[str]:
    cards = [f"  {card}" for card in facts["text_header"] if not is_blank(card)]
    return ["", "Text header", *cards] if cards else []
