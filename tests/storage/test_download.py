"""`nsca download`, against a server on loopback. PhysioNet itself is never asked."""

import shutil

import pytest

from tests.support.http import serving


def test_the_database_is_fetched_once(data, tmp_path, cli):
    with serving(data / "adfecgdb") as url:
        assert cli("download", tmp_path, "--base-url", url).status == 0
    assert len(list(tmp_path.iterdir())) == 10
    assert (tmp_path / "r10.edf").read_bytes() == (data / "adfecgdb" / "r10.edf").read_bytes()
    assert cli("download", tmp_path, "--base-url", url).status == 0  # the server is gone


def test_links_to_the_right_files_need_no_download(data, tmp_path, cli):
    for path in (data / "adfecgdb").glob("r*"):
        (tmp_path / path.name).symlink_to(path)
    with serving(tmp_path / "nothing") as url:
        assert cli("download", tmp_path, "--base-url", url).status == 0


def test_a_corrected_file_is_refused_before_anything_is_fetched(data, tmp_path, cli):
    (tmp_path / "r04.edf.qrs").write_text("corrected")
    with serving(data / "adfecgdb") as url:
        ended = cli("download", tmp_path, "--base-url", url)
    assert (ended.status, "r04.edf.qrs holds something else" in ended.err) == (2, True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "r04.edf.qrs": "corrected"
    }


@pytest.mark.slow
def test_what_was_fetched_before_a_failure_is_kept(data, tmp_path, cli):
    shutil.copy(data / "adfecgdb/r01.edf", tmp_path)
    with serving(tmp_path) as url:
        assert cli("download", tmp_path / "out", "--base-url", url).status == 1
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["r01.edf"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "message"), [("r01.edf", "fails its checksum"), ("other", "can't be fetched")]
)
def test_a_wrong_or_absent_file_is_named_and_not_kept(tmp_path, cli, name, message):
    (tmp_path / name).write_text("wrong")
    with serving(tmp_path) as url:
        ended = cli("download", tmp_path / "out", "--base-url", url)
    assert ended.status == 1
    assert f"r01.edf {message}" in ended.err
    assert not (tmp_path / "out").exists()
