import math
import os
import re
import sys

import pytest

from benchmarks import __main__ as manual
from benchmarks import (
    commands,
    encodings,
    functions,
    jobs,
    leaderboard,
    lstm,
    more_papers,
    papers,
    reuse,
    tables,
    training,
    transfer,
)
from ppgjax import vg
from ppgjax.cli import COMMANDS
from ppgjax.config.declarations import changed_fields, check
from ppgjax.runs.early_checks import unread_fields

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks need Linux")


def job(folder, name, code):
    return jobs.Job([sys.executable, "-c", code], folder / name)


def test_a_failed_job_runs_again_and_a_finished_one_does_not(tmp_path):
    ready = tmp_path / "ready"
    burn = "import time\nwhile time.process_time() < 0.2: pass\n"
    failing, sound = job(tmp_path, "a", f"{burn}open({str(ready)!r})"), job(tmp_path, "b", "print('ran')")
    cores = os.sched_getaffinity(0)
    jobs.run_side_by_side([failing, sound], 2)
    assert (failing.done, sound.done) == (False, True)
    ready.touch()
    jobs.run_side_by_side([failing, sound], 2)
    assert failing.done
    assert failing.record()["cpu_seconds"] >= 0.4
    assert sound.log.read_text() == "ran\n"
    assert os.sched_getaffinity(0) == cores


def test_a_part_gets_its_row_of_sources_and_the_others_keep_theirs(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "ROOT", tmp_path)
    monkeypatch.setattr(jobs, "commit", lambda: "new")
    old = "| Part | Page | Commit | CPU minutes |\n|---|---|---|---|\n| `video` | v | `old` | 9.0 |\n"
    (tmp_path / "README.md").write_text(f"Before\n<!-- table: sources -->\n\n{old}\nAfter\n")
    jobs.run_alone(finished := job(tmp_path, "beats", "pass"))
    manual.write_sources({"beats": [finished], "video": [job(tmp_path, "video", "pass")]})
    expected = {"`beats`": ["[beats.md](beats.md)", "`new`", "0.0"], "`video`": ["v", "`old`", "9.0"]}
    assert tables.published("sources") == expected
    assert (tmp_path / "README.md").read_text().endswith("|\n\nAfter\n")


def test_missing_data_is_named_before_anything_runs(tmp_path, capsys):
    assert manual.main(["--data", str(tmp_path), "--workdir", str(tmp_path / "out")]) == 2
    assert "uci-long" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_every_run_of_the_tables_has_a_valid_config():
    methods = [*papers.METHODS.values(), *more_papers.METHODS.values()]
    every = [f"{x.words} {extra}" for x in methods for extra in (x.leaky, x.unseen)]
    every += [*lstm.RUNS.values(), *(words for steps in reuse.RUNS.values() for words in steps.values())]
    every += [words for _, words in encodings.RUNS.values()]
    every += [
        f"{leaderboard.METHODS[x]} {leaderboard.SETS[name]}" for name, xs in leaderboard.ENTRIES.items() for x in xs
    ]
    every += [f"{x.words} {start}" for x in transfer.COMPARISONS.values() for start in transfer.STARTS.values()]
    for words in every:
        made = training.configured(words, data="data", folder="runs", workdir="runs", run="leaky", cinc="cinc")
        check(made)
        assert unread_fields(made, changed_fields(made)) == {}, words
        assert made.name == words.split()[0]


def test_the_manual_has_no_empty_table_and_names_the_commit_of_every_part():
    pages = [tables.ROOT / "README.md", *tables.ROOT.glob("docs/*.md")]
    names = {name for page in pages for name in re.findall(r"<!-- table: (\S+) -->", page.read_text(encoding="utf-8"))}
    assert [name for name in names if not tables.published(name)] == []
    assert list(tables.published("sources")) == [f"`{name}`" for name in manual.PARTS]


def test_every_command_and_every_function_of_the_graphs_is_timed():
    timed = commands.ON_A_RECORDING | commands.ON_A_DATA_SET | commands.ON_NEITHER
    assert {line.split()[0] for line in timed.values()} == set(COMMANDS) - {"download"}
    assert {f"`vg.{name}`" for name in vg.__all__ if name.islower()} <= set(functions.JOBS)


@pytest.mark.parametrize("best", transfer.RATES)
def test_the_search_finds_the_best_rate_and_has_tried_its_neighbours(best):
    tried = []

    def error(rate):
        tried.append(rate)
        return abs(math.log(rate / best))

    assert transfer.best_rate(error, 1e-3) == best
    place = transfer.RATES.index(best)
    assert set(transfer.RATES[max(place - 1, 0) : place + 2]) <= set(tried)
    assert len(set(tried)) == len(tried)
