"""The Spark engine gives what the local engine gives, under classic Spark and under Spark Connect."""

import os
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager
from types import ModuleType

import pytest

from linkage import InputError, LinkSettings, link
from linkage.spark import tasks
from pipelines.synthetic import generate

pyspark = pytest.importorskip("pyspark", reason="needs the spark extra: make test-extras")
pytestmark = pytest.mark.skipif(not shutil.which("java"), reason="Spark needs Java 17 or later")

# A process of its own, since pyspark cannot hold both kinds of session. It ends when its input does.
SERVER = """
import sys
from pyspark.sql import SparkSession
builder = SparkSession.builder.master("local[2]")
for setting in sys.argv[1:]:
    builder.config(*setting.split("="))
spark = builder.getOrCreate()
print("ready", flush=True)
sys.stdin.read()
spark.stop()
"""


@contextmanager
def connect_server(settings):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    settings = settings | {
        "spark.plugins": "org.apache.spark.sql.connect.SparkConnectPlugin",
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": port,
    }
    command = [sys.executable, "-c", SERVER, *(f"{key}={value}" for key, value in settings.items())]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as server:
        assert "ready\n" in iter(server.stdout.readline, "")
        yield f"sc://127.0.0.1:{port}"


@pytest.fixture(scope="module", params=["executors", "connect"])
def spark(request, tmp_path_factory):
    from pyspark.sql import SparkSession

    settings = {
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.task.maxFailures": 1,
        "spark.driver.host": "127.0.0.1",
        "spark.sql.warehouse.dir": tmp_path_factory.mktemp("warehouse"),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("SPARK_HOME", os.path.dirname(pyspark.__file__))
        patch.setenv("SPARK_SCALA_VERSION", "2.13")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        patch.setenv("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1")  # short runs never repay more compiling
        if request.param == "connect":
            pytest.importorskip("grpc", reason="needs pyspark[connect]: make test-extras")
            with (
                connect_server(settings) as address,
                SparkSession.builder.remote(address).getOrCreate() as session,
            ):
                assert not hasattr(session, "sparkContext")
                yield session
            os.environ.pop("SPARK_CONNECT_MODE_ENABLED", None)
        else:
            # A master, two workers and their executors as separate processes, all on loopback.
            builder = SparkSession.builder.master("local-cluster[2,1,1024]")
            with builder.config(
                map={key: str(value) for key, value in settings.items()}
            ).getOrCreate() as session:
                yield session


@pytest.fixture(scope="module")
def world():
    return generate("households", size=3_000, seed=1)


def test_same_links_and_overlap(spark, world, monkeypatch):
    sessions, cores = [], tasks.cores
    monkeypatch.setattr(tasks, "cores", lambda session: sessions.append(session) or cores(session))
    monkeypatch.setattr(tasks, "_PART_BYTES", 100_000)  # so that the vocabularies travel in several parts
    local, remote = (
        link(*world.registers.values(), world.fields, settings=LinkSettings(engine=engine))
        for engine in ("local", "spark")
    )
    assert set(sessions) == {spark}
    assert remote.pairs.equals(local.pairs)
    assert remote.N11 == local.N11


def test_a_worker_that_lacks_a_module_is_named_as_the_cause(spark, monkeypatch):
    module = ModuleType("on_the_driver_alone")
    module.Work = type("Work", (), {"__module__": module.__name__})
    monkeypatch.setitem(sys.modules, module.__name__, module)
    parcels = tasks.run(tasks.send(spark, [(0, 1)]), 1, module.Work)
    with pytest.raises(InputError, match=r"Spark failed: ModuleNotFoundError: .*on its workers$"):
        list(tasks.fetch(parcels, 1))
