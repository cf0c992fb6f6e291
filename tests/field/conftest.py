import os

import pytest
from field.rig import Site


@pytest.fixture
def site(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("DISPATCH_MQTT_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    yield (site := Site(tmp_path / "the site"))
    site.close()
