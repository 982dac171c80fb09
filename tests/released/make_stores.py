"""Writes one archive of a release: its stores of one format, and what that release made of them.

Run it with that release installed: `python make_stores.py FOLDER ARCHIVE.zip`. It uses only public names.
"""

import io
import json
import re
import subprocess
import sys
import time
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import segyio
import xarray as xr

import seispipe

SETTINGS = ["--workers=1", "--set=rank=4", "--set=damping=1e-3", "--set=smoothing=5", "--set=fmax=25"]
SMALL = "--samples=32 --sample-interval=12 --bursts=0.03"
AREAL = f"--sources 4,4 --receivers 5,4 --live 0.75 {SMALL}"


class Survey(NamedTuple):
    """A survey is made by `synth` with these options, and gives one result for each of `results`."""

    options: str
    settings: list[str] = SETTINGS
    results: tuple[str, ...] = ("result", "factors")
    is_table: bool = False
    has_statics: bool = False
    has_segy_output: bool = False


class Interruption(NamedTuple):
    """A run is killed once its folder holds a file that matches `after`."""

    after: str
    settings: tuple[str, ...] = ()


# Each archive's surveys. The second format is that of trace tables. The first two archives are older than 0.3.0.
SURVEYS = {
    "format-1": {
        "areal": Survey(AREAL),
        "streamer": Survey(f"--sources 12 --receivers 10 --streamer --source-spacing 25 --live 0.7 {SMALL}"),
    },
    "format-2": {"table": Survey(AREAL, is_table=True, has_segy_output=True)},
    "format-1-0.3.0": {
        "areal-0.3.0": Survey(AREAL, ["--set=fmax=25"], has_segy_output=True),
        "line-0.3.0": Survey(
            f"--sources 20 --receivers 20 --source-spacing 25 --live 0.8 {SMALL} --bursts=0.005",
            ["--set=fmax=25", "--set=window=0.2"],
            results=("result",),
            has_statics=True,
        ),
    },
    "format-1-dips-0.3.0": {},
    "format-2-0.3.0": {
        "table-0.3.0": Survey(
            f"--layout land --sources 2,6 --receivers 12,3 --live 0.8 --no-direct-wave {SMALL}",
            ["--set=fmax=25"],
            is_table=True,
            has_segy_output=True,
        )
    },
}
# The survey of a folder that is not among those above is `crossing_events`, which is too large to keep.
INTERRUPTIONS = {
    "format-1": {"areal": Interruption("slices/1", (*SETTINGS, "--set=sweeps=300"))},
    "format-2": {},
    "format-1-0.3.0": {"areal-0.3.0": Interruption("slices/1")},
    "format-1-dips-0.3.0": {"dips-0.3.0": Interruption("faults/0", ("--set=fmax=30",))},
    "format-2-0.3.0": {"table-0.3.0": Interruption("slices/1")},
}


def command(*words):
    return [sys.executable, "-m", "seispipe", *map(str, words)]


def run(*words):
    return subprocess.run(command(*words), check=True, stdout=subprocess.PIPE, text=True).stdout


def write_field_file(folder, survey):
    """SEG-Y at a bearing on the map, with a header field that only its own headers can bring back."""
    run("synth", folder / "made.zarr", *survey.options.split())
    run("export", folder / "made.zarr", folder / "field.sgy")
    with segyio.open(folder / "field.sgy", "r+", ignore_geometry=True) as file:
        for header in file.header:
            scale = -1 / header[71] if header[71] < 0 else header[71] or 1
            for x, y in ((73, 77), (81, 85)):
                turned = complex(header[x], header[y]) * scale * np.exp(0.5j) + 512_340 + 6_123_450j
                header.update({x: round(100 * turned.real), y: round(100 * turned.imag)})
            header.update({71: -100, 41: 1200 + header[13], 237: 0})


def add_statics(path):
    """Delay and scale each trace by a random term of its shot and one of its receiver."""
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        random, terms = np.random.default_rng(0), 0
        for byte in (73, 81):
            stations, index = np.unique(file.attributes(byte)[:], return_inverse=True)
            terms = terms + random.normal(0, [0.5, 0.25], (len(stations), 2))[index]
        delays, gains = terms.T[:, :, None]
        factors = np.exp(gains - 2j * np.pi * delays * np.fft.rfftfreq(len(file.samples)))
        file.trace = np.fft.irfft(np.fft.rfft(file.trace.raw[:]) * factors).astype(np.float32)


def crossing_events():
    """Return a towed line with so many crossing events that 0.3.0 completes it by its dips alone."""
    shots, channels, time = np.arange(48)[:, None], np.arange(32), 0.008 * np.arange(96)
    random, traces = np.random.default_rng(1), 0
    for start in np.linspace(-0.3, 1, 40):
        along, across = random.uniform(-0.01, 0.01), random.uniform(-0.012, 0.012)
        phase = (np.pi * 16 * (time - (start + along * (shots - 24) + across * (channels - 16))[..., None])) ** 2
        traces = traces + random.choice([-1, 1]) * (1 - 2 * phase) * np.exp(-phase)
    live = np.isin(shots, [0, 47, *(2 * np.arange(24) + np.random.default_rng(0).integers(0, 2, 24))])
    amplitude = np.zeros((48, 79, len(time)), np.float32)
    amplitude[shots, shots + channels] = traces * live[..., None]
    coords = {"src_x": 25.0 * np.arange(48), "rec_x": 25.0 * np.arange(2, 81), "time": time}
    return xr.Dataset({"amplitude": (list(coords), amplitude)}, coords)


def interrupt(survey, folder, interruption):
    output = folder / "interrupted.zarr"
    with subprocess.Popen(command("reconstruct", survey, output, *interruption.settings)) as process:
        while not list(output.glob(f"seispipe-run/*/{interruption.after}")):
            assert process.poll() is None, "the run ended before it could be interrupted"
            time.sleep(0.002)
        process.kill()
    time.sleep(10)  # its workers end by themselves
    (folder / "answers").mkdir(exist_ok=True)
    (folder / "answers/interrupted.json").write_text(run("status", output, "--json"))


def write_answers(store, answers):
    answers.mkdir(parents=True)
    (answers / "info.json").write_text(run("info", store, "--json"))
    run("export", store, answers / "export.sgy")
    if store.stem == "survey":
        return
    (answers / "status.json").write_text(run("status", store, "--json"))
    result = seispipe.open_result(store)
    np.savez(answers / "arrays.npz", **{name: variable.values for name, variable in result.variables.items()})
    (answers / "attributes.json").write_text(json.dumps(result.attrs))
    run("report", store, "-o", answers / "report.html")
    page = (answers / "report.html").read_text("utf-8")
    (answers / "report.html").write_text(re.sub(r'src="data:[^"]*"', "", page), "utf-8")


def write_survey(folder, survey):
    folder.mkdir(parents=True)
    write_field_file(folder, survey)
    if survey.has_statics:
        add_statics(folder / "field.sgy")
    store = folder / "survey.zarr"
    run("import", folder / "field.sgy", store, *["--layout=table"] * survey.is_table)
    for name in survey.results:
        run("reconstruct", store, folder / f"{name}.zarr", *survey.settings, *["--keep=factors"] * (name == "factors"))
    for name in ("survey", *survey.results):
        write_answers(folder / f"{name}.zarr", folder / "answers" / name)
    if survey.has_segy_output:
        run("reconstruct", store, folder / "segy/result.sgy", *survey.settings, f"--report={folder}/page.html")


def moved(name, content, root):
    """Return a file's bytes with /surveys for `root`. Stores record their paths, which differ on each machine."""
    if name.endswith((".json", ".html")):
        return content.replace(bytes(root), b"/surveys")
    if not name.endswith(".zip"):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(out := io.BytesIO(), "w") as new:
        for entry in old.infolist():
            new.writestr(entry, moved(entry.filename, old.read(entry), root))
    return out.getvalue()


def pack(root, archive):
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packed:
        for path in sorted(root.glob("*/*/**/*")):
            if path.is_file() and "made.zarr" not in path.parts and path.stem != "lock":
                packed.writestr(path.relative_to(root).as_posix(), moved(path.name, path.read_bytes(), root))


def main(root, archive):
    surveys = SURVEYS[Path(archive).stem]
    for name, survey in surveys.items():
        write_survey(root / name, survey)
    for name, interruption in INTERRUPTIONS[Path(archive).stem].items():
        if name not in surveys:
            crossing_events().to_zarr(root / name / "made.zarr", consolidated=False)
        interrupt(root / name / ("survey.zarr" if name in surveys else "made.zarr"), root / name, interruption)
    pack(root, archive)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2])
