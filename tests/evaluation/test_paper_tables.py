import csv
import shutil
import subprocess

import numpy as np
import pytest
import torch
from scipy import stats

from deblur_torch.evaluation.records import Manifest, Record, RunFolder
from deblur_torch.evaluation.report import write_report
from deblur_torch.evaluation.report.crops import Box, Panel, crop_figure, detailed_box
from deblur_torch.evaluation.report.latex import escape
from deblur_torch.evaluation.report.significance import holm
from deblur_torch.evaluation.runs import load_runs

pytestmark = pytest.mark.on_host

A = [30.0, 31.0, 29.5, 33.0, 28.0]
B = [30.5, 31.2, 30.6, 33.1, 28.9]
C = [29.0, 31.5, 29.1, 33.2, 26.0]
AWKWARD = r"[a]_b & 5% \input{x} $#~^ <|> -- é λ 写"


@pytest.fixture
def report(tmp_path_factory):
    def run(psnrs, method, seed=0, reference=False, input_psnr=20.0, **more):
        settings = {"method": method, "seed": seed, "dataset.name": "gopro", **more}
        settings |= {"task.scoring": "gopro", "task.metrics": ["psnr"]}
        manifest = Manifest(str(settings), "", settings, ["picture"], list("pqrst"), {})
        folder = RunFolder(tmp_path_factory.mktemp("run"), manifest)
        folder.begin()
        for name, psnr in zip("pqrst", psnrs, strict=True):
            figures = {"psnr": psnr, "psnr_input": input_psnr, "gain_picture": 1.0}
            scored = Record(name, figures=figures, had_reference=reference)
            folder.save(Record(name, error="broken") if psnr is None else scored)
        return folder

    def write(*folders, **settings):
        output = write.output = tmp_path_factory.mktemp("report")
        write_report(load_runs(folders), output, **settings)
        with (output / "statistics.csv").open(encoding="utf-8-sig") as file:
            return {row["run"]: row for row in csv.DictReader(file)}, (output / "results.tex").read_text(
                "utf-8"
            )

    write.run = run
    return write


def numbers(row, *columns):
    return pytest.approx([float(row[column]) for column in columns], rel=1e-5)


def test_intervals_and_paired_tests_are_scipy_s(report):
    rows, _ = report(report.run(B, "b"), report.run(A, "a"), report.run(C, "c"), baseline="a")
    assert list(stats.ttest_1samp(B, 0).confidence_interval()) == numbers(rows["b"], "low", "high")
    test = stats.ttest_rel(B, A)
    expected = [0.56, *test.confidence_interval(), test.pvalue, 2 * test.pvalue, stats.wilcoxon(B, A).pvalue]
    columns = ["difference", "difference_low", "difference_high", "p", "p_holm", "p_wilcoxon"]
    assert expected == numbers(rows["b"], *columns)
    assert rows["a"]["p"] == "" and rows["c"]["baseline"] == "a"
    with pytest.raises(ValueError, match=r"unknown task\.baseline 'z'"):
        report(report.run(A, "a"), baseline="z")


def test_holm_s_adjustment():
    assert holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])
    assert holm([0.9, 0.6]) == [1, 1]


def test_seeds_share_a_row_and_count_once_in_the_test(report):
    rows, latex = report(report.run(A, "a"), report.run(B, "b"), report.run(C, "b", seed=1))
    means = [np.mean(B), np.mean(C)]
    expected = [np.mean(means), np.std(means, ddof=1), stats.ttest_rel(np.mean([B, C], 0), A).pvalue, 5]
    assert expected == numbers(rows["b"], "mean", "seed_deviation", "p", "pairs")
    assert r"b & 5 & 2 & \textbf{30.31 $\pm$ 0.78} \\" in latex


def test_only_the_same_cases_are_paired(report):
    moved, other = (
        {"dataset.path": "/moved"},
        {"dataset.path": "/here", "dataset.noise": 1, "input_psnr": 25.0},
    )
    rows, _ = report(
        report.run(A, "a", **{"dataset.path": "/here"}),
        report.run([None, *B[1:]], "b", **moved),
        report.run(C, "c", **other),
        report.run(A, "d", **moved),
    )
    _, b, c, d = rows.values()
    assert [4, stats.ttest_rel(B[1:], A[1:]).pvalue] == numbers(b, "pairs", "p")
    assert (c["pairs"], c["p"], d["p"]) == ("0", "", "1.0")


def test_neither_a_reference_nor_a_dropped_case_wins_the_bold_type(report):
    helped, short = report.run([40.0] * 5, "c", reference=True), report.run([*B[:4], None], "d")
    _, latex = report(report.run(A, "a"), report.run(B, "b"), helped, short)
    assert r"b & 5 & \textbf{30.86}" in latex and latex.count("textbf") == 1
    assert "c + reference & 5 & 40.00" in latex and "d & 4 of 5 & 31.35" in latex


def test_a_label_stays_text():
    expected = r"{[}a{]}\_b \& 5\% \textbackslash{}input\{x\} \$\#\textasciitilde{}\textasciicircum{}"
    assert escape(AWKWARD).startswith(expected) and escape("a\n\nb\0") == "a b{[}U+0000{]}"


@pytest.mark.skipif(not shutil.which("pdflatex") or not shutil.which("pdftotext"), reason="needs LaTeX")
def test_latex_compiles_it_and_prints_the_label(report):
    report(report.run(A, "*a"), report.run(B, "b", **{"task.label": AWKWARD}))
    paper = (
        r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}\input{results}\end{document}"
    )
    (report.output / "paper.tex").write_text(paper)
    for command in (["pdflatex", "-halt-on-error", "paper.tex"], ["pdftotext", "paper.pdf"]):
        subprocess.run(command, cwd=report.output, check=True, stdin=subprocess.DEVNULL, capture_output=True)
    text = (report.output / "paper.txt").read_text("utf-8")
    assert r"& 5% \input{x} $#" in text and "[U+5199]" in text and "*a" in text


def test_every_panel_shows_the_same_pixels_of_its_picture():
    pictures = torch.randint(256, (7, 3, 40, 60), generator=torch.Generator().manual_seed(0))
    panels = [Panel(f"${index}", picture / 255) for index, picture in enumerate(pictures)]
    figure = crop_figure("case", panels, Box(x=30, y=5, width=20, height=10))
    for axes, picture in zip(figure.axes[1:], pictures, strict=True):
        assert axes.images[0].get_array().tolist() == picture[:, 5:15, 30:50].permute(1, 2, 0).tolist()
    assert figure.axes[0].patches[0].get_bbox().bounds == (30, 5, 20, 10)
    with pytest.raises(ValueError, match="does not fit a 60×40"):
        crop_figure("case", panels, Box(50, 5, 20, 10))


def test_the_default_crop_holds_the_detail():
    image = torch.zeros(1, 300, 500)
    image[:, 200:240:2, 380:420] = 1
    assert detailed_box(image).cut(image).sum() == image.sum()
