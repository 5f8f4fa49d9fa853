import io
from types import SimpleNamespace

import pandas as pd
import pytest

from gpdstan.cli.main import run


@pytest.fixture
def gpdstan(capfd, tmp_path, monkeypatch):
    """Run a command in a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        out, err = capfd.readouterr()
        return SimpleNamespace(
            status=status, out=out, err=err, table=lambda: pd.read_csv(io.StringIO(out))
        )

    return call


@pytest.fixture
def data_file(counts, tmp_path):
    counts.to_csv(tmp_path / "counts.csv")
    return tmp_path / "counts.csv"
