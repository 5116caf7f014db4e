import json
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

from rackloc.cli.main import main

SIZE = "--observations 1500 --assets 2 --dwell 20"


def rackloc(line):
    return CliRunner().invoke(main, line.split())


def results(arguments):
    """Without the times, which differ from run to run."""
    printed = rackloc(f"evaluate {arguments} --json").stdout
    return json.loads(printed, object_hook=lambda fields: {key: fields[key] for key in fields if key != "seconds"})


@pytest.fixture(autouse=True)
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rackloc(f"simulate --out log.csv {SIZE}")


def test_the_model_beats_the_naive_baselines():
    scores = results("log.csv")
    assert scores["observations"] == scores["references_scored"] + scores["assets_scored"] == 1500
    baselines = {name: figures["asset_accuracy"] for name, figures in scores["baselines"].items()}
    assert scores["asset_accuracy"] > 0.8 > 0.5 > max(baselines["majority"], baselines["no_change"])
    assert min(baselines["landmarc"], baselines["strongest_antenna"]) > 0.5


def test_shuffled_reads_in_two_files_with_a_reference_list_score_as_their_observations_do():
    rackloc(f"simulate --out reads.csv --reads --references tags.csv {SIZE}")
    reads = pd.read_csv("reads.csv").drop(columns="location").sample(frac=1, random_state=0)
    reads[:999].to_csv("one.csv", index=False)
    reads[999:].to_csv("two.csv", index=False)
    assert results("one.csv two.csv --references tags.csv") == results("log.csv")


def test_the_papers_matrix_goes_through_its_protocols():
    rackloc("simulate --out rfid.mat --observations 1000")
    holdout = results("rfid.mat --profile paper --protocol holdout --train 600")
    folds = results("rfid.mat --profile paper --protocol cv")["folds"]
    assert (holdout["profile"], holdout["references_scored"], holdout["asset_accuracy"]) == ("paper", 400, None)
    assert holdout["reference_accuracy"] > 0.8
    assert [fold["references_scored"] for fold in folds] == [100] * 10


def test_the_site_file_sets_the_model():
    Path("site.toml").write_text('[model]\nprofile = "paper"\nmax_rules = 1\n')
    assert results("log.csv --site site.toml")["rules"] == 4


def test_the_tables_show_the_json_figures():
    scores, text = (
        results("log.csv --protocol cv --folds 3"),
        rackloc("evaluate log.csv --protocol cv --folds 3").stdout,
    )
    assert "3-fold cross-validation on 1,500 observations in 1 rack" in text
    assert f"{scores['asset_accuracy']:.3f} ±" in text
    (line,) = (line for line in text.splitlines() if "LANDMARC" in line)
    assert line.split()[1:] == [f"{value:.3f}" for value in scores["baselines"]["landmarc"].values()]


def test_many_locations_are_cut_to_the_worst():
    rackloc("simulate --out site.parquet --racks 11 --observations 2000")
    text = rackloc("evaluate site.parquet").stdout
    assert text.count(" rack-") == 40
    assert "the worst 40 of 44" in text


def test_names_are_not_markup():
    Path("odd.csv").write_text("location,rss_1\n" + "[red]x[/b] :cat:,-50\n" * 3)
    assert "[red]x[/b] :cat:" in rackloc("evaluate odd.csv").stdout


def test_a_bad_record_is_counted_and_explained():
    with open("log.csv", "a") as file:
        file.write("teatime,rack-1,x,,,-50,-50,-50\n")
    result = rackloc("evaluate log.csv --json")
    assert json.loads(result.stdout)["rejected"] == 1
    assert "log.csv:1502" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("missing.csv", "missing.csv: No such file"),
        ("bad.csv", "nothing usable in bad.csv\n  1 rejected as bad_rssi, first at bad.csv:2"),
        ("log.csv --protocol holdout", "smaller --train"),
        ("log.csv --train 5", "--train goes with"),
        ("log.csv --folds 5", "--folds goes with"),
        ("log.csv --profile best", "profile 'best'"),
    ],
)
def test_a_mistake_exits_2_with_its_cause(arguments, message):
    Path("bad.csv").write_text("location,rss_1\nhere,loud\n")
    result = rackloc(f"evaluate {arguments}")
    assert result.exit_code == 2
    assert message in result.stderr
