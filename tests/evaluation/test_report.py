import re
from html.parser import HTMLParser

import pytest

from deblur_torch.evaluation.records import Manifest, Record, RunFolder
from deblur_torch.evaluation.report import sweep_plots, write_report
from deblur_torch.evaluation.report.plots import cumulative_plot
from deblur_torch.evaluation.report.summary import summarise
from deblur_torch.evaluation.runs import load_runs
from experiments import tables


@pytest.fixture
def folder(tmp_path_factory):
    def make(ratios, code="", **settings):
        """`ratios` by case, with None for a failure."""
        settings = {"method": "a", "dataset.name": "sun"} | settings
        manifest = Manifest(str(settings), code, settings, ["sparse"], list("pqrst"), {})
        made = RunFolder(tmp_path_factory.mktemp("run"), manifest)
        made.begin()
        for name, ratio in ratios.items():
            figures = {"ratio_sparse": ratio, "error_over_input_sparse": 0.5}
            scored = Record(name, figures=figures, kernel=[[1.0]], true_kernel=[[1.0]], preview="")
            made.save(scored if ratio else Record(name, error="broken"))
        return made

    return make


def test_a_failed_case_counts_against_success(folder):
    (summary,) = summarise(load_runs([folder({"p": 1.0, "q": 2.0}), folder({"r": 6.0, "s": None})]))
    assert summary.as_text().rows[0][:6] == ["a", "4 (1 failed)", "3.00", "2.00", "6.00", "50.0%"]
    assert "1 of 5 cases are not in" in summary.as_text().notes[1]
    assert summary.as_text().published[0][1:6] == ["640", "1.9", "", "5.4", "93.3%"]
    curve = cumulative_plot(summary).axes[0].lines[0]
    assert curve.get_xydata()[1:].tolist() == [[1, 0.25], [2, 0.5], [6, 0.75], [6, 0.75]]


def test_the_latex_table_of_kernels_merges_seeds(folder, tmp_path):
    seeds = [folder({"p": 1.0, "q": 2.0, "r": 1.0}, seed=0), folder({"p": 2.0, "q": 5.0, "r": None}, seed=1)]
    write_report(load_runs(seeds), tmp_path)
    # The mean ratios are 1.5 and 3.5 on p and q, and 3 and 1 of the three cases succeed.
    assert r"a & 2 of 5 & 2 & 2.50 $\pm$ 1.41 & 66.7 $\pm$ 47.1" in (tmp_path / "results.tex").read_text()


@pytest.mark.parametrize("order", [1, -1])
def test_a_retry_replaces_a_failure(folder, order):
    (run,) = load_runs([folder({"p": None, "q": 2.0}), folder({"p": 1.0, "q": 2.0})][::order])
    assert run.column("ratio_sparse") == [1, 2] and not run.failed


def test_the_same_case_on_other_code_is_another_run(folder):
    runs = load_runs([folder({"p": 1.0}), folder({"p": 2.0}, "new")])
    assert [run.label for run in runs] == ["a #1", "a #2"]
    (summary,) = summarise(load_runs([folder({"p": 1.0}), folder({"q": 2.0}, "new")]))
    assert any("2 versions of the code" in note for note in summary.as_text().notes)


def test_labels_hold_only_what_was_varied(folder):
    settings = [{"method": "a", "method.rounds": 5}, {"method": "b", "method.rounds": 9}]
    runs = load_runs(
        [folder({"p": 1.0}, seed=seed, noise=0.01, **one) for one in settings for seed in (0, 1)]
    )
    assert [run.label for run in runs] == ["a seed=0", "a seed=1", "b seed=0", "b seed=1"]


def test_a_released_run_that_may_have_had_references_is_marked(folder):
    settings = {"method._target_": "deblur_torch.methods.auto.method.Auto"}
    runs = load_runs(folder({"p": 1.0}, **settings, **{"task.use_reference": use}) for use in (True, False))
    assert [run.label.endswith(" + reference?") for run in runs] == [True, False]
    assert "+ reference? |" in tables.markdown(*summarise(runs))


def test_a_sweep_has_a_sorted_line_for_each_method(folder):
    points = [("a", 9, 1.5), ("a", 3, 2.5), ("b", 3, 4.0), ("b", 9, 3.0)]
    runs = load_runs([folder({"p": ratio, "q": 2 * ratio}, method=name, size=x) for name, x, ratio in points])
    axes = sweep_plots(runs, None, None)["sun"]["size"].axes[0]
    assert [line.get_xydata().tolist() for line in axes.lines] == [[[3, 3.75], [9, 2.25]], [[3, 6], [9, 4.5]]]
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["a", "b"]


def test_a_sweep_takes_the_mean_over_seeds_and_plots_them_only_when_asked(folder):
    points = [(3, 0, 1.0), (3, 1, 2.0), (9, 0, 3.0), (9, 1, 6.0)]
    runs = load_runs([folder({"p": ratio}, size=size, seed=seed) for size, seed, ratio in points])

    def lines(against):
        ((key, figure),) = sweep_plots(runs, None, against)["sun"].items()
        return key, [line.get_xydata().tolist() for line in figure.axes[0].lines]

    assert lines(None) == ("size", [[[3, 1.5], [9, 4.5]]])
    assert lines("seed") == ("seed", [[[0, 1], [1, 2]], [[0, 3], [1, 6]]])


def test_the_page_stands_alone_and_labels_stay_text(folder, tmp_path):
    label = r"_<script>$\oops$ 写"
    runs = load_runs([folder({"p": 1.0, "q": None}, method=label), folder({"p": None}, method="none")])
    write_report(runs, tmp_path, against="method")
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed((tmp_path / "report.html").read_text("utf-8"))
    assert {label, "broken"} <= set(texts) and not {"script", "link", "a"} & {tag for tag, _ in tags}
    assert {re.match(r"data:image/(\w+)", found["src"])[1] for _, found in tags if "src" in found} == {
        "svg",
        "png",
        "jpeg",
    }


def test_a_later_format_is_refused(folder):
    manifest = folder({}).folder / "benchmark.json"
    manifest.write_text(manifest.read_text().replace('"format_version": 1', '"format_version": 2'))
    with pytest.raises(ValueError, match="format version 2"):
        RunFolder.open(manifest.parent)


def test_the_docs_tables(folder, tmp_path, monkeypatch, capsys):
    folders = [str(folder({"p": 1.0, "q": 4.0}, method="a|b", size=size).folder) for size in (3, 5)]
    monkeypatch.setattr("sys.argv", ["tables", *folders, "--plots", str(tmp_path)])
    tables.main()
    assert r"| a\|b size=3 | 2 | 2.50 | 2.50 | 4.00 | 50.0% |" in capsys.readouterr().out
    assert sorted(file.name for file in tmp_path.iterdir()) == ["sun_size.svg", "sun_sparse.svg"]
