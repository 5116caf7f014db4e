"""Send the simulated hall to Kafka in real time, until stopped. `make live` runs this.

usage: python deploy/hall.py HOST:PORT
"""

import sys
import time
from dataclasses import replace
from datetime import UTC, datetime

from rackloc.model.simulator.hall import Hall
from rackloc.pipelines.kafka.cluster import Cluster
from rackloc.pipelines.kafka.publishing import publish
from rackloc.pipelines.kafka.sender import Sender
from rackloc.pipelines.kafka.topics import Topics

HALL = Hall(seconds=10**9, assets=18, resting=8, one_reader=True, dwell=45, leaves_at=20)

if __name__ == "__main__":
    began = int(time.time()) + 1
    tables = replace(HALL, start=datetime.fromtimestamp(began, UTC)).tables()
    sum(publish(tables, Sender(Cluster(sys.argv[1])), Topics.named("rackloc").input, "avro", 1, began))
