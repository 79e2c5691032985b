import pytest


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """Save text or bytes as table.csv, and return its path."""
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def save(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save
