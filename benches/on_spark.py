"""Runs the lift or r2rml job on two Spark executors, and prints the seconds that it took once they had started.

usage: on_spark.py JOB FOLDER
"""

import os
import sys
import time

import xsparql
import xsparql.spark
from pyspark.sql import SparkSession


def main() -> None:
    name, folder = sys.argv[1:]
    os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1", SPARK_LOCAL_HOSTNAME="localhost")
    builder = SparkSession.builder.master("local-cluster[2,1,1024]")
    settings = {"spark.ui.enabled": "false", "spark.ui.showConsoleProgress": "false", "spark.log.level": "ERROR"}
    spark = builder.config(map={**settings, "spark.sql.shuffle.partitions": "4"}).getOrCreate()
    xsparql.spark.quads(spark, xsparql.run("for $n in 1 to 9 construct { [] <urn:n> $n }"), shards=4).count()

    start = time.perf_counter()
    job = xsparql.run("lift.xsparql") if name == "lift" else xsparql.r2rml("shop.r2rml.ttl", db="shop.db")
    xsparql.spark.write_nquads(xsparql.spark.quads(spark, job, shards=2), folder, mode="overwrite")
    print(time.perf_counter() - start)
    spark.stop()


if __name__ == "__main__":
    main()
