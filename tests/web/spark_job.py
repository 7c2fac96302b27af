#!/usr/bin/env python3
"""A PySpark job that writes and reads partitioned Parquet over webhdfs://.

It needs Java 17 and `pip install pyspark`.
"""

import argparse
import os

from pyspark.sql import SparkSession, functions

ROWS = 300_000
CITIES = ["Oslo", "São Paulo", "a+b=c 100%"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("namenode", nargs="?", default="127.0.0.1:9870", help="a NameNode's HTTP address")
    url = f"webhdfs://{parser.parse_args().namenode}/spark-{os.getpid()}"
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    builder = SparkSession.builder.master("local[2]").config("spark.ui.enabled", "false")
    spark = builder.config("spark.sql.shuffle.partitions", "2").getOrCreate()

    city = functions.array(*map(functions.lit, CITIES))[(functions.col("id") % len(CITIES)).cast("int")]
    trips = spark.range(ROWS, numPartitions=2).withColumn("city", city)
    trips.limit(10).write.partitionBy("city").parquet(url)
    trips.write.mode("overwrite").partitionBy("city").parquet(url)
    sums = dict(spark.read.parquet(url).groupBy("city").sum("id").collect())
    spark.stop()

    expected = {name: sum(range(first, ROWS, len(CITIES))) for first, name in enumerate(CITIES)}
    if sums != expected:
        raise SystemExit(f"read {sums}, expected {expected}")
    print(f"Spark wrote {ROWS} rows to {url}, and read them back.")


if __name__ == "__main__":
    main()
