import codecs
import glob
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from seispipe.errors import InputError
from seispipe.formats.workflow.keys import load_workflow

CLEAN = """\
# Höhe 25 m
input: raw/line.sgy
output: out.zarr  # the result
overwrite: true
settings:
  rank: 10
  misfit: l0
  damping: 0.001
  sweeps: auto
  reciprocity: false
cluster:
  workers: 2
  memory_limit: 4GB
import:
  byte: {source_x: 181}
  source_spacing: [12.5, 25]
export:
  sample_format: ibm
"""
HEAD = "input: a\noutput: b\n"
ALIAS_BOMB = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 50}]\n" for n in range(6))


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "job.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_workflow(tmp_path / "job.yaml")

    return load


def test_every_key_arrives_with_its_type(load, tmp_path):
    workflow = load(CLEAN + "keep: factors\nscratch: /fast\nreport: qc.html\n")
    assert (workflow.input, workflow.output) == ([f"{tmp_path}/raw/line.sgy"], f"{tmp_path}/out.zarr")
    assert workflow.settings == {"rank": 10, "misfit": "l0", "damping": 1e-3, "sweeps": "auto", "reciprocity": False}
    assert workflow.cluster.model_dump() == {"workers": 2, "scheduler": None, "memory_limit": "4GB"}
    assert (workflow.import_options.byte, workflow.import_options.source_spacing) == ({"source_x": 181}, (12.5, 25))
    assert workflow.export_options.sample_format == "ibm"
    assert (workflow.overwrite, workflow.keep) == (True, "factors")
    assert (workflow.scratch, workflow.report) == ("/fast", f"{tmp_path}/qc.html")


SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "utf-16-be with a mark": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "document marks": f"---\n{CLEAN}---\n",
    "nulls": CLEAN + "  traces: null\nscratch: ~",
    "end-of-file mark": CLEAN + "\x1a",
    **{
        f"{old!r} as {new!r}": CLEAN.replace(old, new)
        for old, new in [
            ("\n", "\r\n"),
            ("\n", "\r"),
            ("\n", " \t\n\n"),
            (" ", "\xa0"),
            (": ", ":\t"),
            ("0.001", "1e-3"),
            ("0.001", "'1E-3'"),
            ("l0", "L0"),
            ("auto", "Auto"),
            ("10", "010"),
            ("10", "10.0"),
            ("false", "No"),
            ("true", "YES"),
            ("rank", "Rank"),
            ("memory_limit", "memory-limit"),
            ("raw/line", "raw\\line"),
            ("raw/line.sgy", "[./raw/line.sgy]"),
            ("{source_x: 181}", "source_x=181"),
        ]
    },
}


@pytest.mark.parametrize("form", SAME)
def test_a_file_means_the_same_however_it_was_saved_or_typed(load, form):
    assert load(SAME[form]) == load(CLEAN)


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        (HEAD + "settings:\n  rank: 4\n  smothing: 3", 5, "Did you mean 'smoothing'"),
        (HEAD + "settings:\n\n  misfit: l3", 5, "misfit cannot be 'l3'.*l0, l1, l2"),
        (HEAD + "settings:\n  rank: atuo", 4, "Did you mean 'auto'"),
        (HEAD + "settings:\n  rank: yes", 4, "rank cannot be 'yes'"),
        (HEAD + "settings:\n  damping: 0,001", 4, "damping cannot be '0,001'"),
        (HEAD + "settings:\n  rank:", 4, "rank has no value"),
        (HEAD + "settings:\n  fmax: 5\n  fmin: 9", 5, "above fmax"),
        (HEAD + "settings:\n  rank:40", 3, "space after each colon"),
        (HEAD + "settings:\n  rank: 4\n  RANK: 5", 5, "already given on line 4"),
        (HEAD + "input: c", 3, "already given on line 1"),
        (HEAD + "setings:\n  rank: 4", 3, "Did you mean 'settings'"),
        (HEAD + "settings:\nrank: 4", 4, "belongs in the section 'settings'"),
        (HEAD + "settings:\n  workers: 4", 4, "belongs in the section 'cluster'"),
        (HEAD + "settings:\n  overwrite: true", 4, "start of the line"),
        (HEAD + "cluster:\n  scheduler:", 4, "scheduler has no value"),
        ("```yaml\n" + HEAD, 1, "Remove the lines"),
        (HEAD + "keep: all", 3, "volume or factors"),
        (HEAD + "cluster:\n  workers: 0", 4, "workers cannot be"),
        (HEAD + "cluster:\n  memory_limit: lots", 4, "such as 4GB"),
        (HEAD + "cluster:\n  scheduler: s.json\n  memory_limit: 4GB", 5, "for a local cluster"),
        (HEAD + "import:\n  units: feet\n  byte: {sorce_x: 1}", 5, "Did you mean 'source_x'"),
        (HEAD + "settings:\n\trank: 4", 4, "spaces, not tabs"),
        (HEAD + "settings:\n  rank: 4\n    sweeps: 3", 5, "Indent the keys of a section alike"),
        (HEAD + "report: 'qc.html\nkeep: volume\n", 3, "quoted scalar"),
        (HEAD + "---\n" + HEAD, 4, "second document"),
        (HEAD + "keep: !!python/object/apply:os.getcwd []", 3, "not allowed"),
        (HEAD + "keep: " + "[" * 100_000, 3, "nested more than 8"),
        (HEAD + "keep: &self [*self]", 3, "nested more than 8"),
        (ALIAS_BOMB, r"\d", "more than 10,000 values"),
        ("input: *.sgy\noutput: b", 1, r"starts with \*"),
        ('input: a\noutput: "results\\new.sgy"', 2, "single quotes"),
        ('input: "data\\sline.sgy"', 1, "single quotes"),
        ("input: a\noutput: D:\\out.sgy", 2, "Windows machine"),
        ("input: a\noutput: “b.sgy”", 2, "straight quotes"),
        ("input: a\noutput: [b, c]", 2, "takes a path"),
        ("input: a\noutput: Höhe.sgy".encode("cp1252"), 2, "Save the file as UTF-8"),
        ("input: a", 1, "no output"),
        ("", 1, "no workflow"),
        (b"C 1\n\x02\x03", 2, "not text"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_fault_is_refused_with_its_line_and_cause(load, content, line, cause):
    with pytest.raises(InputError, match=rf"job\.yaml, line {line}: .*{cause}"):
        load(content)


def test_a_missing_or_huge_file_is_refused(load, tmp_path):
    with pytest.raises(InputError, match="No such file"):
        load_workflow(tmp_path / "absent.yaml")
    with pytest.raises(InputError, match="256 KiB"):
        load(HEAD + "#" * 300_000)


def test_relative_paths_start_at_the_file_and_other_places_stay_as_written(tmp_path, monkeypatch):
    folder = tmp_path / "survey [2024]"
    folder.mkdir()
    (folder / "1.sgy").touch()
    (folder / "job.yaml").write_text(
        "input: ['*.sgy', 007, no, ~/a.sgy]\noutput: s3://bucket/b.zarr\ncluster: {scheduler: dask.json}"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", "/home/geo")
    workflow = load_workflow("survey [2024]/job.yaml")
    assert glob.glob(workflow.input[0]) == [f"{folder}/1.sgy"]  # noqa: PTH207
    assert workflow.input[1:] == [f"{folder}/007", f"{folder}/no", "/home/geo/a.sgy"]
    assert (workflow.output, workflow.cluster.scheduler) == ("s3://bucket/b.zarr", f"{folder}/dask.json")


@pytest.mark.parametrize("address", ["tls://head:8786", "head:8786"])
def test_a_schedulers_address_is_not_taken_for_a_path(load, address):
    assert load(f"{HEAD}cluster:\n  scheduler: {address}").cluster.scheduler == address


@settings(max_examples=300)
@given(edits=st.lists(st.tuples(st.integers(0, len(CLEAN)), st.text(":-[]{}#&*!|>'\"%@?\\\n\t ~0e.", max_size=3))))
def test_a_mangled_file_loads_or_is_bad_input(tmp_path_factory, edits):
    text = CLEAN
    for place, inserted in edits:
        text = text[:place] + inserted + text[place + 1 :]
    path = tmp_path_factory.getbasetemp() / "mangled.yaml"
    path.write_text(text)
    with suppress(InputError):
        assert load_workflow(path).output.startswith("/")
