"""Jobs as Spark tasks.

Each function gives a DataFrame of distinct quads, with the columns `subject`, `predicate`, `object` and `graph`. Terms
are spelt as in N-Quads, and the default graph is null. Executors need this package, and the job's files at the same
paths as the driver has them.
"""

import contextlib
import hashlib
import os
import warnings
from collections.abc import Callable, Iterable, Iterator

import pyarrow
from pyspark.sql import DataFrame, SparkSession, functions

from ._errors import Error, Warning
from ._job import Job, parts
from ._settings import as_bytes

__all__ = ["lift", "quads", "write_nquads", "write_parquet"]

_COLUMNS = ["subject", "predicate", "object", "graph"]


def quads(spark: SparkSession, job: Job, shards: int | None = None) -> DataFrame:
    """Runs a job as one task for each shard; by default, one for each of the cluster's cores.

    A job that cannot be split raises `xsparql.Error` here, before any task starts.
    """
    count = _parallelism(spark) if shards is None else shards
    job._recipe.compile((0, count))

    def jobs(batch: pyarrow.RecordBatch) -> Iterator[Job]:
        return (Job(job._recipe, job._plan.with_fields(shard=(index, count))) for index in batch["id"].to_pylist())

    return _in_tasks(spark.range(count, numPartitions=count), jobs, _record_batches)


def lift(frame: DataFrame, column: str, job: Job, key: str | None = None) -> DataFrame:
    """Runs a job once for each XML document, text or binary, in a column, with that document as its input.

    Nulls are passed over. Each document gets fresh blank nodes of its own, whose labels follow from its content and
    from the `key` column, if one is named. That column also names the document in messages. If the job has
    `on_bad_input="skip"`, a document that cannot be parsed is left out whole, with a warning in the executor's log.
    """

    def jobs(batch: pyarrow.RecordBatch) -> Iterator[Job]:
        for document, label in zip(batch["document"].to_pylist(), batch["key"].to_pylist(), strict=True):
            if document is not None:
                content = as_bytes(document)
                digest = hashlib.sha256(repr(label).encode() + content).hexdigest()[:32]
                name = f"{column}-{digest}" if label is None else f"{key}={label}/{digest}"
                sources = [*job._plan.sources, (name, content)]
                yield Job(job._recipe, job._plan.with_fields(sources=sources, input=name, blank_node_scope=digest))

    keys = functions.lit(None) if key is None else frame[key]
    return _in_tasks(
        frame.select(frame[column].alias("document"), keys.cast("string").alias("key")), jobs, _unless_broken
    )


def write_nquads(frame: DataFrame, path: str, mode: str = "error", compression: str | None = None) -> None:
    """Writes a folder of N-Quads files. `mode` and `compression` are Spark's."""
    lines = frame.select(functions.concat_ws(" ", *_COLUMNS, functions.lit(".")))
    lines.write.mode(mode).text(path, compression=compression)


def write_parquet(frame: DataFrame, path: str, mode: str = "error", compression: str | None = None) -> None:
    """Writes a folder of Parquet files with the four columns."""
    frame.select(*_COLUMNS).write.mode(mode).parquet(path, compression=compression)


def _parallelism(spark: SparkSession) -> int:
    """Spark Connect has no `sparkContext` to ask, but a range has a partition for each core there too."""
    return spark.range(1 << 16).select(functions.spark_partition_id()).distinct().count()


def _in_tasks(
    frame: DataFrame,
    jobs: Callable[[pyarrow.RecordBatch], Iterator[Job]],
    run: Callable[[Job], Iterable[pyarrow.RecordBatch]],
) -> DataFrame:
    folder = os.getcwd()

    def task(batches: Iterable[pyarrow.RecordBatch]) -> Iterator[pyarrow.RecordBatch]:
        # Relative paths mean what they do to the driver.
        with contextlib.chdir(folder if os.path.isdir(folder) else os.curdir):
            for batch in batches:
                for job in jobs(batch):
                    yield from run(job)

    return frame.mapInArrow(task, ", ".join(f"{name} string" for name in _COLUMNS)).distinct()


def _record_batches(job: Job) -> Iterator[pyarrow.RecordBatch]:
    # Spark gives a task one core, and finds the duplicates itself.
    job._plan.threads, job._plan.keep_duplicates = job._plan.threads or 1, True
    for columns in parts(job._script.columns(job._options)):
        yield pyarrow.record_batch([pyarrow.array(column, pyarrow.string()) for column in columns], _COLUMNS)


def _unless_broken(job: Job) -> Iterable[pyarrow.RecordBatch]:
    """The documents of a column are a collection, so one may be skipped as a file of a collection is."""
    if job._plan.on_bad_input != "skip":
        return _record_batches(job)
    try:
        return list(_record_batches(job))
    except Error as error:
        if error.code != "FODC0002" or job._plan.input is None or job._plan.input not in error.message:
            raise
        warnings.warn(f"a document is left out: {error.message}", Warning, stacklevel=1)
        return []
