import pytest

from servers import serving, write_models


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    models = write_models(folder / "models")
    with serving(folder, f"--models={models}") as own:
        own.models = models
        yield own
        assert "Traceback" not in (folder / "server.err").read_text()
