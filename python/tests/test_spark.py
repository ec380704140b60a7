"""Spark, with executors in processes of their own. `XSPARQL_SPARK_SCALE` sets the size of the benchmark's data."""

import os
import shutil
import subprocess
import sys

import pytest
from pyspark.sql import SparkSession

import xsparql
import xsparql.spark


@pytest.fixture(scope="module")
def spark():
    builder = SparkSession.builder.master("local-cluster[2,1,1024]")
    session = builder.config(map={"spark.ui.enabled": "false", "spark.sql.shuffle.partitions": "4"}).getOrCreate()
    yield session
    session.stop()


@pytest.fixture(scope="module")
def benchmark(project, tmp_path_factory):
    folder = tmp_path_factory.mktemp("benchmark")
    scale = os.environ.get("XSPARQL_SPARK_SCALE", "0.02")
    subprocess.run([sys.executable, project / "benches/generate.py", folder, scale, "catalog", "shop"], check=True)
    shutil.copytree(project / "benches/jobs", folder, dirs_exist_ok=True)
    return folder


def lines(frame, folder):
    xsparql.spark.write_nquads(frame, str(folder / "out"))
    return sorted(line for part in (folder / "out").glob("part-*") for line in part.read_bytes().splitlines())


def failing_once(frame, marker):
    """Makes the first task that has given some rows die, before Spark has deduplicated them."""

    def task(batches):
        for batch in batches:
            yield batch
            if batch.num_rows and not marker.exists():
                marker.touch()
                os._exit(1)

    return frame.mapInArrow(task, frame.schema)


@pytest.mark.parametrize("fails", [False, True])
@pytest.mark.parametrize("name", ["lift", "r2rml"])
def test_a_job_gives_the_graph_of_one_process(name, fails, spark, benchmark, tmp_path, monkeypatch):
    monkeypatch.chdir(benchmark)
    job = xsparql.run("lift.xsparql") if name == "lift" else xsparql.r2rml("shop.r2rml.ttl", db="shop.db")
    if fails:
        kind = type(spark.range(0))
        distinct = kind.distinct
        monkeypatch.setattr(kind, "distinct", lambda frame: distinct(failing_once(frame, tmp_path / "failed")))
    assert lines(xsparql.spark.quads(spark, job, shards=4), tmp_path) == sorted(job.bytes("nquads").splitlines())
    assert (tmp_path / "failed").exists() == fails


def test_a_retried_task_makes_the_same_blank_nodes(spark, tmp_path):
    def fail_once(number):
        if number == 15_000 and not (tmp_path / "failed").exists():
            (tmp_path / "failed").touch()
            raise OSError("the first try fails")
        return number

    script = "for $n in 1 to 20000 construct { [] <urn:n> {Q{urn:my}f($n)} }"
    frame = xsparql.spark.quads(spark, xsparql.run(script, functions={"{urn:my}f": fail_once}), shards=2)
    retried = set(frame.collect())
    assert (tmp_path / "failed").exists()
    assert len({row.subject for row in retried}) == len(retried) == 20_000
    assert set(frame.select("*").collect()) == retried


def test_a_column_of_documents_is_lifted(spark, tmp_path):
    rows = [(1, '<a k="x">1</a>'), (2, '<a k="x">1</a>'), (3, '<a k="x">"2"\n</a>'), (4, None)]
    job = xsparql.run("construct { [] <urn:text> {/a} ; <urn:kind> _:{/a/@k} . graph <urn:g> { <urn:s> a <urn:C> } }")
    frame = xsparql.spark.lift(spark.createDataFrame(rows, "id int, xml string"), "xml", job, key="id")
    xsparql.spark.write_parquet(frame, str(tmp_path / "out"))
    quads = spark.read.parquet(str(tmp_path / "out")).collect()
    texts = [quad for quad in quads if quad.predicate == "<urn:text>"]
    assert sorted(quad.object for quad in texts) == ['"1"', '"1"', r'"\"2\"\n"']
    assert len({quad.subject for quad in texts}) == 3
    assert len({quad.object for quad in quads if quad.predicate == "<urn:kind>"}) == 1
    assert [quad.graph for quad in quads if quad.graph] == ["<urn:g>"]


def test_a_job_that_cannot_be_split_is_refused_on_the_driver(spark):
    with pytest.raises(xsparql.Error, match="order by"):
        xsparql.spark.quads(spark, xsparql.run("for $n in 1 to 9 order by $n construct { [] <urn:n> $n }"))


def test_bad_input_may_be_skipped(spark):
    documents = spark.createDataFrame([("<a>1</a>",), ("<a>2",)], "xml string")
    script = "construct { <urn:s> <urn:p> {string(/a)} }"
    with pytest.raises(Exception, match="FODC0002"):
        xsparql.spark.lift(documents, "xml", xsparql.run(script)).collect()
    lifted = xsparql.spark.lift(documents, "xml", xsparql.run(script, on_bad_input="skip"))
    assert [quad.object for quad in lifted.collect()] == ['"1"']

    script = "for $n in xsparql:json-lines('in') construct { <urn:s> <urn:p> {string($n)} }"
    job = xsparql.run(script, sources={"in": "1\n{\n3\n"}, on_bad_input="skip")
    assert sorted(quad.object for quad in xsparql.spark.quads(spark, job, shards=2).collect()) == ['"1"', '"3"']
