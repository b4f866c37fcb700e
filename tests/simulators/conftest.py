import pytest


@pytest.fixture(autouse=True)
def _awkward_folders(_own_folder, tmp_path, monkeypatch):
    """For the study, and for the runs."""
    for name in "my study's $folder", "run folders":
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "my study's $folder")
    monkeypatch.setenv("TMPDIR", str(tmp_path / "run folders"))
    monkeypatch.setattr("tempfile.tempdir", None)
