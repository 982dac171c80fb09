"""The report of a SEG-Y output, made again."""

import pytest

from seispipe.errors import InputError
from tests.formats.segy.commands import run, with_event
from tests.formats.segy.files import line, write

pytestmark = pytest.mark.slow


def reconstructed(folder, name, *options):
    whole = with_event(line(shots=8), samples=32)
    write(folder / "whole.sgy", whole)
    some = whole[whole.records != 104]
    some.samples[30, 20:24] += 50
    settings = "--set=rank=3", "--set=damping=1e-3", "--set=fmax=30"
    run("reconstruct", write(folder / "a.sgy", some), folder / name, *settings, *options)
    return folder / name


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("b.su", []),
        ("b.sgy", ["--layout=table"]),
        ("b.sgy", ["--traces=new"]),
        ("b.sgy", ["--set=min_snr=200"]),
        ("b.sgy", ["--set=min_snr=200", "--layout=table"]),
    ],
)
def test_it_is_the_page_that_the_run_left(tmp_path, on_threads, name, options):
    output = reconstructed(tmp_path, name, *options)
    (tmp_path / "a.sgy").unlink()
    run("report", output, "-o", tmp_path / "again.html")
    assert (tmp_path / "again.html").read_bytes() == (tmp_path / "b.html").read_bytes()


def test_it_takes_a_truth_and_refuses_a_file_that_has_changed_or_has_no_companion(tmp_path, on_threads):
    output = reconstructed(tmp_path, "b.sgy")
    run("report", output, "--truth", tmp_path / "whole.sgy")
    assert "True SNR" in (tmp_path / "b.html").read_text("utf-8")
    output.write_bytes(output.read_bytes()[:-1] + b"?")
    with pytest.raises(InputError, match="has changed since its run"):
        run("report", output)
    with pytest.raises(InputError, match="copy it along"):
        run("report", tmp_path / "whole.sgy")
