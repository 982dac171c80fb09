"""The docs' pictures: `python -m benchmarks.demo_picture [DEMO_DIR]` runs the demo, or uses its folder."""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

import seispipe
from benchmarks import noises
from benchmarks.common import ROOT
from benchmarks.methods.noisy import run, streamer
from seispipe.formats.location import Location
from seispipe.pipeline.state.companion import result_of
from seispipe.qc.plots.drawing import AMPLITUDES, NEW, clip_level
from seispipe.qc.table.plots import inline_stack

SHOTS = 6
# In seconds. The gain is level before this, so the direct wave still shows.
GAIN_START = 0.04


def draw(folder: Path) -> Figure:
    """The middle shots of the middle source line on which two of them are live, at the nearest receiver line."""
    before, after = (xr.open_zarr(folder / name).amplitude for name in ("survey.zarr", "result.zarr"))
    first = (before.sizes["src_x"] - SHOTS) // 2
    before = before.isel(src_x=slice(first, first + SHOTS)).load()
    live = before.any(["rec_x", "rec_y", "time"])
    lines = before.src_y[live.sum("src_x") >= 2].values
    line = lines[len(lines) // 2]
    before = before.sel(src_y=line, rec_y=line, method="nearest")
    after = after.sel(src_x=before.src_x, src_y=before.src_y, rec_y=before.rec_y).load()
    gain = np.maximum(after.time, GAIN_START) ** 1.5
    before, after = before * gain, after * gain

    figure = Figure((11, 5.4), 100, layout="constrained")
    clip, end = clip_level(after.values), float(after.time[-1])
    rows = {
        "Before: missing shots, dead traces, bursts and random noise": before.where(before.any("time")),
        "After": after,
    }
    for part, (name, volume) in zip(figure.subfigures(2), rows.items(), strict=True):
        part.suptitle(f"{name} (gained with time)", x=0.055, ha="left", fontweight="bold")
        panels = part.subplots(1, SHOTS, sharey=True)
        for axes, shot, was_live in zip(panels, volume, live.sel(src_y=line).values, strict=True):
            extent = float(shot.rec_x[0]), float(shot.rec_x[-1]), end, 0
            axes.imshow(
                shot.T, AMPLITUDES, vmin=-clip, vmax=clip, extent=extent, aspect="auto", interpolation="nearest"
            )
            axes.tick_params(labelsize=8, labelbottom=volume is after)
            if volume is after:
                axes.set_xlabel("Receiver x (m)", fontsize=9)
                if not was_live:
                    axes.text(0.04, 0.04, "new", transform=axes.transAxes, bbox={"color": NEW, "pad": 2})
            else:
                axes.set_title(f"Shot at x = {float(shot.src_x):g} m", fontsize=9)
        panels[0].set_ylabel("Time (s)", fontsize=9)
    return figure


def draw_denoised() -> Figure:
    """The middle shot of the streamer line, with as much noise as signal."""
    positions, clean, time = streamer()
    noisy = clean + noises.under(noises.random_noise(clean, time[1], seed=7), clean, 0)
    shots = slice(68, 92)
    made = run(seispipe.denoise, positions.reshape(len(clean), -1, 4)[shots].reshape(-1, 4), noisy[shots], time)
    before, after = noisy[80], made["amplitude"].values.reshape(noisy[shots].shape)[80 - shots.start]
    figure, clip = Figure((10, 4.6), 90, layout="constrained"), clip_level(after)
    panels = {"Input": before, "Output": after, "Difference": before - after}
    for axes, (name, shot) in zip(figure.subplots(1, 3, sharey=True), panels.items(), strict=True):
        axes.imshow(shot.T, AMPLITUDES, vmin=-clip, vmax=clip, extent=(0, len(shot), time[-1], 0), aspect="auto")
        axes.set(title=name, xlabel="Channel", ylabel="Time (s)" * (shot is before))
    return figure


def draw_tiles(folder: Path) -> Figure:
    """A stack from the report of the example workflow that makes tiles for migration."""
    shutil.copytree(ROOT / "workflows", folder, dirs_exist_ok=True)
    for command in re.findall(r"(?m)^#   (seispipe .*)", (folder / "migration.yaml").read_text("utf-8")):
        subprocess.run([sys.executable, "-m", *command.split()], cwd=folder, check=True)
    with result_of(Location.parse(folder / "tiles.sgy")) as result:
        figure = inline_stack(result)
    figure.set_dpi(80)
    return figure


def save(figure: Figure, path: Path) -> None:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    # The picture is nearly all grey, so a palette holds it in a third of the bytes.
    Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").quantize(128).save(path, optimize=True)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        if len(sys.argv) == 1:
            subprocess.run([sys.executable, "-m", "seispipe", "demo", scratch], check=True)
        save(draw(Path(sys.argv[1] if len(sys.argv) > 1 else scratch)), ROOT / "docs/demo.png")
    save(draw_denoised(), ROOT / "docs/denoise.png")
    with TemporaryDirectory() as scratch:
        save(draw_tiles(Path(scratch)), ROOT / "docs/migration.png")
