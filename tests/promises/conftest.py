import shutil

import pytest
from promises.interface import unpack


@pytest.fixture(scope="session")
def unpacked_archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    unpack(folder)
    return folder


@pytest.fixture
def released_files(in_empty_folder, unpacked_archive):
    """Fills the test's folder with the files that the releases wrote, and their specs."""
    shutil.copytree(unpacked_archive, ".", dirs_exist_ok=True)
