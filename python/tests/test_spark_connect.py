"""Spark Connect, whose client has no JVM. It cannot share a process with a classic session."""

import socket
import subprocess
import sys

CLIENT = """
import sys
import xsparql, xsparql.spark
from pyspark.sql import SparkSession

settings = {"spark.connect.grpc.binding.address": "127.0.0.1", "spark.connect.grpc.binding.port": sys.argv[1]}
spark = SparkSession.builder.remote("local[2]").config(map={**settings, "spark.ui.enabled": "false"}).getOrCreate()
job = xsparql.run("for $n in 1 to 100 construct { [] <urn:n> $n }")
print(type(spark).__module__, xsparql.spark.quads(spark, job).count())
spark.stop()
"""


def test_a_job_runs_under_spark_connect():
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    client = subprocess.run([sys.executable, "-c", CLIENT, str(port)], capture_output=True, text=True, check=False)
    assert client.stdout.split()[-2:] == ["pyspark.sql.connect.session", "100"], client.stderr
