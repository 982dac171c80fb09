"""Writes the archive of one released format: its stores, and what that release made of them.

Run it with that release installed: `python make_stores.py FOLDER format-N.zip`. It uses only public names.
"""

import json
import re
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import segyio

import seispipe

SETTINGS = ["--workers=1", "--set=rank=4", "--set=damping=1e-3", "--set=smoothing=5", "--set=fmax=25"]
# Each format's surveys. The second format is that of trace tables.
SURVEYS = {
    "format-1": {
        "areal": "--sources 4,4 --receivers 5,4 --live 0.75",
        "streamer": "--sources 12 --receivers 10 --streamer --source-spacing 25 --live 0.7",
    },
    "format-2": {"table": "--sources 4,4 --receivers 5,4 --live 0.75"},
}


def command(*words):
    return [sys.executable, "-m", "seispipe", *map(str, words)]


def run(*words):
    return subprocess.run(command(*words), check=True, stdout=subprocess.PIPE, text=True).stdout


def write_field_file(folder, options):
    """SEG-Y at a bearing on the map, with a header field that only its own headers can bring back."""
    run("synth", folder / "made.zarr", *options.split(), "--samples=32", "--sample-interval=12", "--bursts=0.03")
    run("export", folder / "made.zarr", folder / "field.sgy")
    with segyio.open(folder / "field.sgy", "r+", ignore_geometry=True) as file:
        for header in file.header:
            scale = -1 / header[71] if header[71] < 0 else header[71] or 1
            for x, y in ((73, 77), (81, 85)):
                turned = complex(header[x], header[y]) * scale * np.exp(0.5j) + 512_340 + 6_123_450j
                header.update({x: round(100 * turned.real), y: round(100 * turned.imag)})
            header.update({71: -100, 41: 1200 + header[13], 237: 0})


def interrupt(survey, output):
    with subprocess.Popen(command("reconstruct", survey, output, *SETTINGS, "--set=sweeps=300")) as process:
        while not list(output.glob("seispipe-run/*/slices/1")):
            time.sleep(0.002)
        process.kill()
    time.sleep(10)  # its workers end by themselves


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


def main(root, archive):
    for name, options in SURVEYS[Path(archive).stem].items():
        folder = root / name
        folder.mkdir(parents=True)
        write_field_file(folder, options)
        run("import", folder / "field.sgy", folder / "survey.zarr", *["--layout=table"] * (name == "table"))
        run("reconstruct", folder / "survey.zarr", folder / "result.zarr", *SETTINGS)
        run("reconstruct", folder / "survey.zarr", folder / "factors.zarr", *SETTINGS, "--keep=factors")
        for store in ("survey", "result", "factors"):
            write_answers(folder / f"{store}.zarr", folder / "answers" / store)
    if (root / "areal").exists():
        interrupt(root / "areal/survey.zarr", root / "areal/interrupted.zarr")
        (root / "areal/answers/interrupted.json").write_text(run("status", root / "areal/interrupted.zarr", "--json"))
    else:
        run("reconstruct", folder / "survey.zarr", folder / "segy/result.sgy", *SETTINGS, f"--report={root}/page.html")
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packed:
        for path in sorted(root.glob("*/*/**/*")):
            if path.is_file() and "made.zarr" not in path.parts and path.name != "lock":
                packed.write(path, path.relative_to(root))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
