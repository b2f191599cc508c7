import pytest
from helpers import ROOT


@pytest.fixture(autouse=True)
def importable_by_workers(monkeypatch):
    """A sweep's workers import a user's classes from their module, which is here a test's."""
    monkeypatch.syspath_prepend(ROOT)
