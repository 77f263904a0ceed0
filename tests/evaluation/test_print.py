"""What goes into a paper: `ppgjax compare` to files, and `ppgjax report`."""

import io
import json
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from ppgjax.cli import main
from ppgjax.evaluation import subgroups, user_columns
from ppgjax.evaluation.report import formats, page, sentences
from ppgjax.evaluation.report.section import Section
from ppgjax.runs.store import stored

NAMES = [r"[a_b] 50% & #1 ~^ \input{x} $ <|> --", "*Müller Ђ 模型 \U0001f600 ð \u202e\n\nend"]


@pytest.fixture(scope="module")
def single(examples, store_run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("single") / "run"
    return folder, store_run(folder, examples.index % 12 < 6, 9)


def errors(predictions):
    return (predictions.sbp_pred - predictions.sbp).abs()


def test_the_csv_has_pooled_scores_and_paired_differences(two_folds, single, tmp_path):
    (folds, ours), (run, theirs) = two_folds, single
    assert main(["compare", str(folds), str(run), "--csv", str(tmp_path / "all.csv"), "--names", "A", "B"]) == 0
    rows = pd.read_csv(tmp_path / "all.csv").query("target == 'sbp'").set_index("kind")
    assert list(rows.index) == ["run", "run", "run", "pooled", "difference"]
    assert rows.mae["pooled"] == pytest.approx(errors(ours).mean())
    pair = rows.loc["difference"]
    assert (pair.run, pair.other, pair.subjects) == ("A", "B", 12)
    assert pair["difference"] == pytest.approx(
        errors(ours[ours.subject.isin(theirs.subject)]).mean() - errors(theirs).mean()
    )
    assert pair.low < pair["difference"] < pair.high


def test_csv_with_no_file_still_prints_a_row_for_each_run(two_folds, single, capsys):
    runs = [str(two_folds[0]), str(single[0])]
    for words in (["--csv", *runs], [*runs, "--csv"]):
        assert main(["compare", *words]) == 0
        assert list(pd.read_csv(io.StringIO(capsys.readouterr().out)).query("target == 'sbp'").folder) == [
            "a",
            "b",
            "run",
        ]


@pytest.fixture(scope="module")
def tables(two_folds, single, tmp_path_factory):
    file = tmp_path_factory.mktemp("latex") / "tables.tex"
    assert main(["compare", str(two_folds[0]), str(single[0]), "--latex", str(file), "--names", *NAMES]) == 0
    return file


def test_the_latex_has_scores_baselines_differences_and_caveats(tables, two_folds):
    text = tables.read_text(encoding="ascii")
    assert f"& 24 & {errors(two_folds[1]).mean():.2f} {{[}}" in text
    assert all(words in text for words in (r"\toprule", "Training mean", "Paired differences", "Simulated data"))


@pytest.mark.parametrize("engine", ["pdflatex", "lualatex"])
def test_the_latex_compiles_whatever_the_names_hold(tables, engine):
    if not shutil.which(engine) or not shutil.which("pdftotext"):
        pytest.skip(f"needs {engine} and pdftotext")
    document = r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{tables}"
    letters = " ".join(map(chr, range(0x500)))
    (tables.parent / "paper.tex").write_text(document + formats.latex_text(letters) + r"\end{document}")
    options = {"cwd": tables.parent, "capture_output": True, "text": True, "errors": "replace"}
    result = subprocess.run([engine, "-interaction=nonstopmode", "-halt-on-error", "paper.tex"], **options)
    assert result.returncode == 0, result.stdout
    printed = subprocess.run(["pdftotext", "paper.pdf", "-"], **options).stdout
    assert all(words in printed for words in ("50% & #1", r"\input{x} $ <|> --", "[U+6A21][U+578B]"))


def test_the_conditions_of_a_score_stand_wherever_it_does(single, tmp_path, capsys):
    runs = {"exact readings": tmp_path / "a", "a cuff error of 5 mmHg": tmp_path / "b"}
    for conditions, run in runs.items():
        file = shutil.copytree(single[0], run) / "metrics.json"
        file.write_text(json.dumps(json.loads(file.read_text()) | {"conditions": conditions}))
    assert main(["compare", *map(str, runs.values()), "--latex", str(tmp_path / "x.tex")]) == 0
    text = capsys.readouterr().out
    assert "not all scored under the same conditions" in text
    assert all(f"SBP (mmHg) on clinic (simulated), split by subject, with {words}\n" in text for words in runs)
    own = Section("Schedules", table=pd.DataFrame({"MAE": ["1"]}))
    latex = (tmp_path / "x.tex").read_text() + page.latex_tables(stored.load(run).metrics, [own])
    assert [conditions in line for line in latex.splitlines() if line.startswith(r"\caption")] == [True] * 4


def test_the_readers_warnings_are_counted(single):
    metrics = stored.load(single[0]).metrics | {"warned": {"… blocks were doubled.": ["a", "<b>"], "Cut short.": ["a"]}}
    html = page.page(metrics, {}, page.sections(metrics, [], None, {}, lambda *arguments: []))
    assert "<th>… blocks were doubled.</th><td>2</td><td>a, &lt;b&gt;</td>" in html
    assert all("a warning for 2 of the records" in text for text in (html, sentences.as_text(metrics)))


def test_a_methods_section_can_lead_the_page_and_its_contents(single):
    results, own = stored.load(single[0]), [Section("Later"), Section("<Traces>", first=True)]
    sections = page.sections(results.metrics, [], None, {}, lambda *arguments: own)
    html = page.page(results.metrics, {}, sections)
    assert html.index('<a href="#section-1">&lt;Traces&gt;') < html.index('<h2 id="section-1">&lt;Traces&gt;')


def test_the_report_has_subgroups_of_any_column_and_figures_as_files(two_folds, examples, tmp_path):
    folder, predictions = two_folds
    sites = {f"s{number}": "north" if number < 10 else "south" for number in range(21)}
    pd.DataFrame({"Subject ID": list(sites), "Site": sites.values()}).to_csv(table := tmp_path / "x.csv", index=False)
    flags = ["--by", "site", "--table", str(table), "--figures", "svg"]
    assert main(["report", str(folder), "--out", str(tmp_path), *flags]) == 0

    rows = pd.read_csv(tmp_path / "subgroups.csv").query("target == 'sbp'").set_index(["by", "group"])
    known = predictions.merge(examples[["record", "start", "age", "sex"]])
    chosen = {
        ("site", "north"): known.subject.map(sites) == "north",
        ("site", "unknown"): known.subject.map(sites).isna(),
        ("sex", "F"): known.sex == "F",
        ("age", "30 to under 45"): known.age.between(30, 45, "left"),
        ("sbp", "140 to under 160"): known.sbp.between(140, 160, "left"),
    }
    for group, own in chosen.items():
        own = known[own]
        expected = [own.subject.nunique(), len(own), errors(own).mean(), (own.sbp_pred - own.sbp).mean()]
        assert list(rows.loc[group, ["subjects", "examples", "mae", "me"]]) == pytest.approx(expected)
    assert rows.mae_low["sex", "F"] < rows.mae["sex", "F"] < rows.mae_high["sex", "F"]
    assert np.isnan(rows.mae_low["site", "unknown"])  # Three subjects are too few.

    html, figures = (tmp_path / "report.html").read_text(), sorted(tmp_path.glob("*.svg"))
    assert all("site: north" in text for text in (html, (tmp_path / "subgroups.tex").read_text()))
    assert (tmp_path / "report_tables.tex").read_text().count(r"\begin{table}") == html.count("<table>") == 5
    assert [file.name for file in figures] == ["1-sbp-mmhg.svg", "2-kind.svg"]
    assert html.count("<img") == 2
    assert all(ElementTree.parse(file).getroot().tag.endswith("svg") for file in figures)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("subject,ward\ns0,a\ns1,b\n", "no column 'site'; choose from subject, ward"),
        ("subject,site\ns0,a\ns0,b\n", "gives the subject s0 two values of site"),
        ("subject,site\nx,a\ny,b\n", "names no test example"),
        (None, "give a --table"),
    ],
)
def test_a_table_that_cannot_group_the_examples_is_refused(single, tmp_path, capsys, table, words):
    (tmp_path / "x.csv").write_text(table or "")
    flags = ["--table", str(tmp_path / "x.csv")] if table else []
    assert main(["report", str(single[0]), "--out", str(tmp_path), "--by", "site", *flags]) == 2
    assert words in capsys.readouterr().err


def test_a_table_is_matched_through_spellings_and_spreadsheet_errors(tmp_path):
    rows = "subject,bmi,smoker\nPerson\u00a00,21.5,none\nPerson  1,#DIV/0!,none\nperson 2,30,none\n"
    (table := tmp_path / "x.csv").write_text(rows, encoding="utf-8")
    test = pd.DataFrame({"record": list("abc"), "subject": ["Person 0", "Person 1", "Person 2"]})
    found = user_columns.with_columns(test, ["bmi", "smoker"], table, {})
    np.testing.assert_array_equal(found.bmi.to_numpy(), [21.5, np.nan, 30])
    assert list(found.smoker) == ["none"] * 3


def test_a_column_of_many_numbers_is_cut_at_its_quartiles():
    counts = subgroups.groups(pd.Series(np.arange(101.0), name="bmi")).value_counts(sort=False)
    assert counts[:4].to_dict() == {"under 25": 25, "25 to under 50": 25, "50 to under 75": 25, "75 and over": 26}


def test_each_figure_of_a_real_run_is_written(tiny_run, tmp_path):
    assert main(["report", str(tiny_run.folder), "--out", str(tmp_path), "--figures", "pdf"]) == 0
    assert len(list(tmp_path.glob("*.pdf"))) == (tiny_run.folder / "report.html").read_text().count("<img")
