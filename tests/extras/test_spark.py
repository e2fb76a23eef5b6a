"""The Spark engine gives what the local engine gives."""

import os
import shutil
import sys

import pytest

from linkage import LinkSettings, link
from pipelines.synthetic import generate

pytest.importorskip("pyspark", reason="needs the spark extra: make test-extras")
pytestmark = pytest.mark.skipif(not shutil.which("java"), reason="Spark needs Java 17 or later")


# local-cluster starts a master, two workers and their executors as separate processes, all on loopback.
@pytest.mark.parametrize("master", ["local[2]", "local-cluster[2,1,1024]"])
def test_same_links_and_overlap(master, monkeypatch, tmp_path):
    import pyspark
    from pyspark.sql import SparkSession

    monkeypatch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
    monkeypatch.setenv("SPARK_HOME", os.path.dirname(pyspark.__file__))
    monkeypatch.setenv("SPARK_SCALA_VERSION", "2.13")
    monkeypatch.setenv("PYSPARK_PYTHON", sys.executable)
    builder = SparkSession.builder.master(master).config("spark.ui.enabled", "false")
    builder = builder.config("spark.driver.host", "127.0.0.1").config(
        "spark.sql.warehouse.dir", str(tmp_path)
    )
    session = builder.getOrCreate()
    try:
        world = generate("households", size=8_000, seed=1)
        local, remote = (
            link(*world.registers.values(), world.fields, settings=LinkSettings(engine=engine))
            for engine in ("local", "spark")
        )
        assert session.sparkContext.statusTracker().getJobIdsForGroup()
    finally:
        session.stop()
    assert remote.links.equals(local.links)
    assert remote.N11 == local.N11
