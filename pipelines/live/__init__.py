"""The live job: Kafka in, Kafka and snapshots out."""
