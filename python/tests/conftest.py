import os
import sqlite3
import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def project():
    return Path(__file__).resolve().parents[2]


@pytest.fixture
def database(tmp_path):
    with sqlite3.connect(tmp_path / "shop.db") as connection:
        connection.execute("CREATE TABLE item (id INTEGER PRIMARY KEY, name TEXT, price DECIMAL, added DATE)")
        connection.executemany(
            "INSERT INTO item VALUES (?, ?, 1.5, '2024-02-29')", [(n, f"item {n}") for n in range(1, 101)]
        )
    return tmp_path / "shop.db"


@pytest.fixture(scope="session", autouse=True)
def spark_on_loopback():
    os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1", SPARK_LOCAL_HOSTNAME="localhost")
