"""A folder comes out as `cp -a` would leave it, but for its prose and its keys."""

import gzip
import hashlib
import json
import os
import shutil
import tarfile
import zipfile

import pytest

from cuemark import CuemarkError, ReadOptions, mark, scan, unmark
from cuemark.files.draft_folder import drafting
from tests.prose import prose

LONG_AGO = 10**18


@pytest.fixture
def site(tmp_path):
    (folder := tmp_path / "site" / "drafts").mkdir(parents=True)
    for name, text in {
        "page.md": prose(),
        "short.md": "Hm.",
        "drafts/a.mdx": prose(),
        "logo.svg": "",
    }.items():
        (folder.parent / name).write_text(text)
    return folder.parent


def facts(folder):
    statuses = {
        str(path.relative_to(folder)): path.lstat() for path in (folder, *folder.rglob("*"))
    }
    return {
        n: (s.st_mode, s.st_mtime_ns, s.st_uid, s.st_gid, s.st_nlink) for n, s in statuses.items()
    }


@pytest.mark.parametrize("output", ["site", "out"])
def test_links_modes_dates_and_owners_stay(key, site, output):
    output = site.with_name(output)
    for name, target in {"README.md": "page.md", "all": "drafts", "gone.md": "nowhere.md"}.items():
        (site / name).symlink_to(target)
    (site / "index.md").hardlink_to(site / "page.md")
    (site / "icon.svg").hardlink_to(site / "logo.svg")
    (site / "short.bak").hardlink_to(site / "short.md")
    for path in (site, *site.rglob("*")):
        os.utime(path, ns=(LONG_AGO, LONG_AGO), follow_symlinks=False)
        if os.geteuid() == 0:
            os.chown(path, 1234, 5678, follow_symlinks=False)
    (site / "page.md").chmod(0o444)
    (site / "drafts").chmod(0o500)
    before = facts(site)
    report = mark(site, output, key.watermark)
    assert (report.outcomes, report.warnings) == ({"marked": 2, "too_short": 1}, [])
    assert facts(output) == before
    assert (output / "index.md").samefile(output / "page.md")
    assert (output / "README.md").read_text() == key.watermark.mark(prose())
    assert scan(output, key.watermark).marked == 3
    unmark(output, output, key.watermark)
    assert (facts(output), (output / "index.md").read_text()) == (before, prose())


def test_a_file_that_does_not_change_is_not_touched(key, site):
    def touched(path):
        return path.stat().st_ino, path.stat().st_ctime_ns

    before = touched(site / "short.md")
    mark(site, site, key.watermark)
    mark(site / "short.md", site / "short.md", key.watermark)
    assert touched(site / "short.md") == before
    mark(site, output := site.with_name("out"), key.watermark)
    before = touched(output / "page.md")
    mark(site, output, key.watermark)
    assert touched(output / "page.md") == before


def test_an_output_folder_that_exists_keeps_its_own_mode(key, site):
    (output := site.with_name("out")).mkdir()
    output.chmod(0o1777)
    site.chmod(0o700)
    assert "open to more users" in mark(site, output, key.watermark).warnings[0]
    assert output.stat().st_mode & 0o7777 == 0o1777


def test_what_keeps_the_old_text_is_named(key, site):
    (outside := site.with_name("outside.md")).write_text(prose())
    (site / "link.md").symlink_to(outside)
    site.with_name("twin.md").hardlink_to(site / "page.md")
    (site / "page.html.br").write_bytes(b"\x1b")
    warnings = mark(site, site, key.watermark).warnings
    assert sorted(each.partition(":")[0] for each in warnings) == [
        str(site / name) for name in ("link.md", "page.html.br", "page.md")
    ]
    assert outside.read_text() == prose()


def test_no_key_gets_out_under_any_name(key, key_files, site):
    secret = key_files.key.read_text()
    copies = {
        "owner.key.bak": secret.encode(),
        "settings.json": json.dumps(json.loads(secret), sort_keys=True).encode(),
        "notes.md": f"{prose()}\n```\n{secret}```".encode(),
        "notepad.txt": secret.encode("utf-16"),
        ".old.gz": gzip.compress(secret.encode()),
    }
    for name, data in copies.items():
        (site / name).write_bytes(data)
    with (
        tarfile.open(site / "backup.tgz", "w:gz") as tar,
        zipfile.ZipFile(site / "b.zip", "w", 8) as zipped,
    ):
        tar.add(site / "page.md", "a")
        tar.add(key_files.key, "b")
        zipped.write(key_files.key, "b")
    (site / "link").symlink_to(key_files.key)
    (site / "about.md").write_text('A key has the format "cuemark.key".')
    withheld = mark(site, output := site.with_name("out"), key.watermark).withheld_keys
    assert sorted(map(os.path.basename, withheld)) == sorted(
        [*copies, "backup.tgz", "b.zip", "link"]
    )
    assert sorted(os.listdir(output)) == ["about.md", "drafts", "logo.svg", "page.md", "short.md"]
    with pytest.raises(CuemarkError, match="holds a secret key"):
        mark(site / "notes.md", output, key.watermark)


def test_records_of_something_else_are_copied_and_a_real_fault_is_not_hidden(key, site):
    others = {
        "package.json": '{"name": "quay", "scripts": {}}',
        "tsconfig.json": '{\n  // strict\n  "files": [],\n}',
        "theme.json": '{"text": {"colour": "red"}}',
        "crew.csv": "name,boat\nAnn,Tern\n",
    }
    for name, text in others.items():
        (site / name).write_text(text)
    report = mark(site, output := site.with_name("out"), key.watermark)
    assert ["crew.csv" in each for each in report.warnings] == [True]
    assert {name: (output / name).read_text() for name in others} == others
    assert scan(output, key.watermark).marked == 2
    with pytest.raises(CuemarkError, match="no field 'text'"):
        mark(site, output, key.watermark, ReadOptions(include="package.json"))
    (site / "posts.json").write_text('[{"title": "a"}, {"text": "b"}]')
    with pytest.raises(CuemarkError, match=r"posts\.json, record 1: no field"):
        mark(site, output, key.watermark)


@pytest.mark.parametrize(
    ("options", "changed"),
    [
        ({"exclude": ["drafts"]}, ["page.md"]),
        ({"exclude": ["/*.md", "/a.mdx"]}, ["drafts/a.mdx"]),
        ({"include": ["**/*.md*"], "exclude": ["drafts/**"]}, ["page.md"]),
        ({"exclude": ["*.md*", "!page.md"]}, ["page.md"]),
        ({"include": ["*.md*", "!page.md"]}, ["drafts/a.mdx"]),
        ({"exclude": ["", "./drafts/"]}, ["page.md"]),
        ({"include": ["*.rst"], "format": "text"}, ["drafts/b.rst"]),
    ],
)
def test_globs_choose_what_is_marked_and_the_rest_is_copied(key, site, options, changed):
    (site / "drafts" / "b.rst").write_text(prose())
    mark(site, output := site.with_name("out"), key.watermark, ReadOptions(**options))
    names = [name for name in sorted(facts(site)) if (site / name).is_file()]
    assert [n for n in names if (site / n).read_text() != (output / n).read_text()] == changed


def test_a_glob_that_is_not_valid_is_refused(key, site):
    with pytest.raises(CuemarkError, match="a glob among ! is not valid"):
        mark(site, site, key.watermark, ReadOptions(exclude="!"))


def test_a_dry_run_lists_every_file_and_writes_nothing(cli, key_files, site):
    shutil.copy(key_files.key, site / "copy")
    (site / "z.json").write_text("{broken")
    before = facts(site.parent)
    command = ["mark", site, "--mark", key_files.mark, "--dry-run", "--exclude", "drafts"]
    result = cli(*command, "-o", site.with_name("out"))
    assert [" ".join(line.split())[:47] for line in result.out.splitlines()[:6]] == [
        "left out copy: it holds a secret key",
        "unchanged drafts/a.mdx: --exclude drafts matche",
        "unchanged logo.svg: it holds no documents",
        "changed page.md: markdown, 1 marked",
        "unchanged short.md: markdown, 1 too short",
        "failed z.json: line 1, column 2: bad JSON: Expe",
    ]
    assert (result.status, cli(*command, "--keep-bad").status) == (2, 0)
    assert facts(site.parent) == before


@pytest.fixture
def snapshot(tmp_path):
    """A data set as the Hugging Face cache keeps it."""
    (folder := tmp_path / "cache" / "snapshots" / "main").mkdir(parents=True)
    (tmp_path / "cache" / "blobs").mkdir()
    files = {"train.jsonl": json.dumps({"text": prose()}), "README.md": prose(), "logo.png": "PNG"}
    for name, text in files.items():
        blob = hashlib.sha256(text.encode()).hexdigest()
        (folder / name).symlink_to(f"../../blobs/{blob}")
        (folder / name).write_text(text)
    return folder


@pytest.mark.parametrize("in_place", [False, True])
def test_a_data_set_of_links_comes_out_marked(key, snapshot, tmp_path, in_place):
    blobs = {path: path.read_bytes() for path in (tmp_path / "cache" / "blobs").iterdir()}
    output = snapshot if in_place else tmp_path / "out"
    report = mark(snapshot, output, key.watermark)
    assert (report.outcomes, report.warnings) == ({"marked": 2}, [])
    assert (scan(output, key.watermark).marked, (output / "logo.png").read_text()) == (2, "PNG")
    assert {path: path.read_bytes() for path in blobs} == blobs


def test_so_does_its_whole_cache(key, snapshot, tmp_path):
    mark(tmp_path / "cache", tmp_path / "out", key.watermark)
    assert scan(tmp_path / "out" / "snapshots" / "main", key.watermark).marked == 2


def test_other_links_that_lead_out_copy_nothing(key, site, tmp_path):
    (tmp_path / "diary").mkdir()
    (tmp_path / "diary" / "may.md").write_text(prose())
    (site / "may.md").symlink_to("../diary/may.md")
    (site / "more").symlink_to("../diary")
    warnings = mark(site, tmp_path / "out", key.watermark).warnings
    assert ["stays a link" in each for each in warnings] == [True, True]
    assert (tmp_path / "out" / "may.md").is_symlink()


def test_the_drafts_of_a_killed_run_reach_no_output(key, site):
    output = site.with_name("out")
    for scratch in (site / ".cuemark-k1lled_0", output / ".cuemark-k1lled_1"):
        scratch.mkdir(parents=True)
        (scratch / "1").write_text("half a pa")
    (site / ".page.md.09f3c1de.tmp").write_text("half a pa")
    (site / ".cuemark-settings").mkdir()
    (site / ".cuemark-settings" / "mine").touch()
    warnings = mark(site, output, key.watermark).warnings
    assert ["left out: it is the draft" in each for each in warnings] == [True, True]
    assert [path.name for path in output.glob(".*")] == [".cuemark-settings"]
    mark(site, site, key.watermark)
    assert not (site / ".cuemark-k1lled_0").exists()


def test_the_drafts_of_a_live_run_are_left_alone(key, site):
    with drafting(site, [site], site.with_name("first"), dry_run=False) as draft:
        draft.new(site / "page.md").write_text("whole")
        mark(site, site.with_name("second"), key.watermark)
    assert (site.with_name("first") / "page.md").read_text() == "whole"
