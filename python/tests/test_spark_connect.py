"""Spark Connect, whose client has no JVM. It cannot share a process with a classic session."""

import os
import subprocess
import sys

CLIENT = """
import xsparql, xsparql.spark
from pyspark.sql import SparkSession

settings = {"spark.connect.grpc.binding.address": "127.0.0.1", "spark.ui.enabled": "false"}
spark = SparkSession.builder.remote("local[2]").config(map=settings).getOrCreate()
job = xsparql.run("for $n in 1 to 100 construct { [] <urn:n> $n }")
print(type(spark).__module__, xsparql.spark.quads(spark, job).count())
spark.stop()
"""


def test_a_job_runs_under_spark_connect():
    # With this variable, Spark takes a free port.
    environment = {**os.environ, "SPARK_TESTING": "1"}
    command = [sys.executable, "-c", CLIENT]
    client = subprocess.run(command, env=environment, capture_output=True, text=True, check=False, timeout=600)
    assert client.stdout.split()[-2:] == ["pyspark.sql.connect.session", "100"], client.stderr
