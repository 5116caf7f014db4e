"""Places on the streams whose sites are in none of the logs: `python -m benchmarks.held_out DATA`.

Each asset's row is judged by the latest place. Beside that is a vote among the tag's last ten predictions.
"""

import sys
from pathlib import Path

import pandas as pd
import pyarrow as pa

from rackloc.locator import localize

STREAMS = ("wifi-drift", "wifi-rooms", "uhf-slots")
VOTES = 10


def main() -> None:
    print("| Stream | Places right | Vote right | Places: changes | Vote: changes |\n|---|---|---|---|---|")
    for name in STREAMS:
        rows = pd.read_csv(Path(sys.argv[1], "streams", f"{name}.csv.gz"), dtype={"location": str, "truth": str})
        located = localize(pa.Table.from_pandas(rows))
        assets = located.predictions.to_pandas().query("location.isna()").sort_values("time", kind="stable")
        places = located.places.to_pandas()
        said = pd.merge_asof(
            assets[["time", "tag", "truth"]], places.sort_values("time", kind="stable"), on="time", by="tag"
        )
        counts = pd.get_dummies(assets["predicted"]).groupby(assets["tag"]).rolling(VOTES, min_periods=1).sum()
        vote = counts.droplevel(0).idxmax(axis=1).reindex(assets.index)
        changes = (vote != vote.groupby(assets["tag"]).shift()).sum()
        right = (said["location"] == said["truth"]).mean(), (vote == assets["truth"]).mean()
        print(f"| `{name}` | {right[0]:.3f} | {right[1]:.3f} | {len(places):,} | {changes:,} |", flush=True)


if __name__ == "__main__":
    main()
