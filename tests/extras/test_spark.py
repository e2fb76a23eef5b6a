"""The Spark engine gives what the local engine gives, under classic Spark and under Spark Connect."""

import os
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager
from types import ModuleType

import polars as pl
import pytest

from linkage import LinkSettings, clean, link
from linkage.spark import tasks
from pipelines import InputError, link_study, run_study
from pipelines.inputs import registers
from pipelines.results.folder import load_run
from pipelines.study.parse import load_study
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
    return generate("households", size=1_500, seed=1)


def study(engine, **sources):
    """Every kind of job: ids that repeat, persons, chosen rows, a joined field and covariates."""
    given = {
        "id": "id",
        "person": "id",
        "where": {"year": 2021},
        "columns": {"name": ["given_name", "family_name"]},
    }
    return {
        "registers": {name: given | source for name, source in sources.items()},
        "fields": {"name": "full_name", "sex": "sex", "birth_date": "date", "postcode": "postcode"},
        "covariates": {"age": {"birth": "birth_date", "on": "2021-12-31", "breaks": [40]}},
        "linkage": {"engine": engine},
        "model": {"draws": 50},
    }


def test_a_table_and_a_parquet_folder_give_the_local_results(spark, world, tmp_path, monkeypatch):
    a, b = (
        pl.concat(
            [own.with_columns(year=2021), own[:5].with_columns(year=2021), own[:99].with_columns(year=2020)]
        )
        for own in world.registers.values()
    )
    spark.createDataFrame(a.to_arrow(compat_level=pl.CompatLevel.oldest())).createOrReplaceTempView("a")
    (tmp_path / "b").mkdir()
    for number, part in enumerate(b.iter_slices(500)):
        part.write_parquet(tmp_path / "b" / f"part-{number}.parquet")
    local = run_study(study("local", a={"data": a}, b={"path": tmp_path / "b"}))

    sessions, cores = [], tasks.cores
    monkeypatch.setattr(tasks, "cores", lambda session: sessions.append(session) or cores(session))
    monkeypatch.setattr(tasks, "_PART_BYTES", 20_000)  # so that what the driver sends travels in parts
    monkeypatch.delattr(registers, "read_source")  # the driver reads no records
    remote = run_study(study("spark", a={"table": "a"}, b={"path": tmp_path / "b"}), out=tmp_path / "run")
    assert set(sessions) == {spark}
    assert remote.links.equals(local.links) and remote.links.height > 500
    assert remote.population.equals(local.population)
    assert (remote.summary["registers"], remote.warnings) == (local.summary["registers"], local.warnings)

    monkeypatch.undo()
    stored = load_run(tmp_path / "run")
    assert stored.register("b").ids.equals(stored.ids["b"])
    with pytest.raises(InputError, match="a was read by Spark"):
        stored.raw("a")


def test_a_frame_is_cleaned_as_a_local_one(spark, world):
    frame = world.registers["a"].with_columns(
        pl.col("birth_date").str.to_date(strict=False), id=pl.row_index().cast(int)
    )
    frame = frame.rename({"postcode": "Post code"}).with_columns(pl.lit(1).alias("a.b"))
    given = spark.createDataFrame(frame.to_arrow(compat_level=pl.CompatLevel.oldest()))
    local, remote = (clean(own, world.fields, id="id") for own in (frame, given))
    assert remote.ids.equals(local.ids) and remote.quality == local.quality
    for field, column in local.columns.items():
        assert remote.columns[field].values.equals(column.values)
        assert (remote.columns[field].codes == column.codes).all()


def test_wrong_input_is_refused_as_it_is_locally(spark):
    frame = spark.createDataFrame([(1, "Ann"), (1, "Bo")], "id long, name string")
    for given, fields, id, message in [
        (frame, {"name": "given_name"}, "id", "^left: the id column 'id' has repeated ids"),
        (frame.limit(0), {"name": "given_name"}, "id", "^left: the register is empty"),
        (frame, {"born": "date"}, "id", "^left: no column 'born'; the columns are id, name"),
        (frame, {"name": "given_name"}, None, "no fixed order, so it needs an id column"),
    ]:
        with pytest.raises(InputError, match=message):
            link(given, given, fields, left_id=id, right_id=id, settings=LinkSettings(engine="spark"))
    with pytest.raises(InputError, match="^register a: Spark failed: .*`absent` cannot be found"):
        link_study(study("spark", a={"table": "absent"}))


def test_a_file_that_the_workers_do_not_see_is_read_on_the_driver(spark, world, tmp_path, monkeypatch):
    assert not tasks.workers_see(spark, tmp_path / "absent")
    monkeypatch.setattr(tasks, "workers_see", lambda *_: False)
    world.registers["a"].with_columns(year=2021).write_parquet(tmp_path / "a.parquet")
    given, warnings = load_study(study("spark", a={"path": tmp_path / "a.parquet"})), []
    assert registers.open_register(given, "a", warnings.append).height == world.registers["a"].height
    assert "read on the driver" in warnings[0]


def test_a_worker_that_lacks_a_module_is_named_as_the_cause(spark, monkeypatch):
    module = ModuleType("on_the_driver_alone")
    module.Work = type("Work", (), {"__module__": module.__name__})
    monkeypatch.setitem(sys.modules, module.__name__, module)
    parcels = tasks.run(tasks.send(spark, [(0, 1)]), 1, module.Work)
    with pytest.raises(InputError, match=r"Spark failed: ModuleNotFoundError: .*on its workers$"):
        list(tasks.fetch(parcels, 1))
