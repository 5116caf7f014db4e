#!/bin/sh
# Starts and stops the local Kafka and Flink: deploy/services.sh up|down|status [kafka] [flink]
set -eu
rackloc="$(dirname "$0")/../.venv/bin/rackloc"
[ -x "$rackloc" ] || rackloc=rackloc
exec "$rackloc" services "$@"
