"""Checks exported events against GS1's own JSON schema: `python -m benchmarks.epcis DATA`."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import jsonschema

LOGS = ("ble-walks", "uhf-floor")


def rackloc(*arguments: str | Path) -> bytes:
    return subprocess.run([sys.executable, "-m", "rackloc.cli", *arguments], check=True, stdout=subprocess.PIPE).stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds reads/ and epcis-2.0-schema.json")
    data = parser.parse_args().data
    formats = jsonschema.FormatChecker()
    if not {"uri", "date-time"} <= formats.checkers.keys():
        sys.exit("jsonschema cannot check URIs and times here: install jsonschema[format-nongpl]")
    schema = json.loads((data / "epcis-2.0-schema.json").read_text(encoding="utf-8"))
    validator = jsonschema.Draft7Validator(schema, format_checker=formats)
    print("| Log | Events | Schema errors |\n|---|---|---|")
    faults = []
    for log in LOGS:
        folder = data / "reads" / log
        with tempfile.TemporaryDirectory() as out:
            rackloc("replay", folder / "reads.csv.gz", "--references", folder / "references.csv", "--out", out)
            document = json.loads(rackloc("epcis", out))
        errors = [f"{log}: {error.json_path}: {error.message}" for error in validator.iter_errors(document)]
        print(f"| {log} | {len(document['epcisBody']['eventList'])} | {len(errors)} |")
        faults += errors
    if faults:
        sys.exit("\n".join(faults[:20]))


if __name__ == "__main__":
    main()
