"""Reports on made-up records, whose figures can be worked out by hand."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread

import bnp
from bnp.cli import main
from bnp.studies.figures import draw_convergence, draw_profile
from bnp.studies.latex import as_latex, latex_tables
from bnp.studies.results import annotate, by_problem, by_solver, performance_ratios, tabulate
from bnp.studies.tables import ReportTable, as_markdown, make_tables

SAMPLES = Path(__file__).parent / "samples"
# problem, solver, status, objective, bound, seconds
RUNS = [
    ("p", "exact", "optimal", 100, 100, 2),
    ("p", "other", "optimal", 100, 100, 8),
    ("p", "kmeans", "feasible", 100, None, 1),
    ("q", "exact", "optimal", 50, 50, 12),
    ("q", "other", "time_limit", 51, 25, 60),
    ("q", "kmeans", "feasible", 55, None, 2),
    ("q", "kmeans", "feasible", 50, None, 4),
]


def made_up(best_known=50):
    entries, records = [], {}
    for run, (name, solver, status, objective, bound, seconds) in enumerate(RUNS):
        entry = {"run": run, "instance": name, "checksum": name, "solver": solver}
        references = {"best_known": best_known, "published_seconds": 120} if name == "q" else {}
        entries.append(entry | {"n_clusters": 2, "n_outliers": 0} | references)
        records[run] = {
            "options": {"method": "sklearn-kmeans" if solver == "kmeans" else "bnp"},
            "result": {"status": status, "objective": objective, "lower_bound": bound},
            "stats": {"seconds": seconds, "history": [(seconds / 2, objective, bound)]},
        }
    return annotate(tabulate(entries, records)), records


def test_the_summary_counts_and_compares():
    runs, _ = made_up()
    summary = by_solver(runs).set_index("solver")
    assert list(summary.proved) == [2, 1, 0]
    assert list(summary.found) == [2, 1, 2]
    assert list(summary.excess) == pytest.approx([0, 0.02, 0.1])
    assert summary.over_baseline["exact"] == (2 / 1 + 12 / 3) / 2
    assert summary.speed_up.dropna().to_dict() == {"exact": 10}, "only a proof is compared"
    assert list(by_problem(runs).iloc[-1][["found", "seconds"]]) == ["1 of 2", 3]


@pytest.mark.parametrize(("best_known", "verdict"), [(49.9996, True), (49.9994, False)])
def test_a_bound_above_the_best_known_cost_is_flagged(best_known, verdict):
    runs, _ = made_up(best_known)
    assert runs.consistent.dropna().to_dict() == {3: verdict, 4: True}


def test_the_profile_follows_its_definition():
    runs, _ = made_up()
    assert performance_ratios(runs, "proved").to_numpy().tolist() == [
        [1, 4, np.inf],
        [1, np.inf, np.inf],
    ]
    exact, other, kmeans = (dict(line.get_xydata()) for line in draw_profile(runs).axes[0].lines)
    assert (exact[1], other[1], other[4], max(kmeans.values())) == (1, 0, 0.5, 0)


def test_convergence_is_drawn_from_the_best_cost():
    (page,) = draw_convergence(*made_up())
    ends = [tuple(line.get_xydata()[-1].round(9)) for line in page.axes[1].lines]
    assert ends == [(12, 0), (12, 0), (60, 0.02), (60, -0.5), (2, 0.1)]


def test_an_unfinished_study_with_odd_names_and_a_failure_is_reported(tmp_path, capsys):
    folder = shutil.copytree(SAMPLES / "version-1", tmp_path / "stored")
    index = json.loads((folder / "study.json").read_text())
    for entry in index["runs"]:
        entry["instance"] = "a|b_1 $\\frac$ <i> 50% 点\n"
        entry["solver"] = f"_{entry['solver']}$^$"
    failed, waiting = index["runs"][1], index["runs"][0] | {"run": "0" * 20}
    (folder / "study.json").write_text(json.dumps(index | {"runs": [*index["runs"], waiting]}))
    path = folder / "runs" / f"{failed['run']}.json"
    failure = {"result": {"status": "crashed", "message": "it & died"}, "stats": {}}
    path.write_text(json.dumps(json.loads(path.read_text()) | failure))

    assert main(["report", str(folder)]) == 0
    written = {Path(line).name: Path(line) for line in capsys.readouterr().out.splitlines()}
    markdown, latex = (written[name].read_text("utf-8") for name in ("report.md", "tables.tex"))
    assert "3 of 4 runs" in markdown
    assert r"| a\|b_1 \$\\frac\$ \<i\> 50% 点  | 7 | 2 | 1 | \_bnp\$^\$ | optimal | 4 |" in markdown
    assert r"a\textbar{}b\_1 \$\textbackslash{}frac\$ \textless{}i\textgreater{} 50\%" in latex
    assert r"it \& died" in latex
    assert "other hardware" in markdown
    assert "other hardware" in latex
    for name in ("profile", "convergence"):
        assert imread(written[f"{name}.png"]).std() > 0
        assert written[f"{name}.pdf"].read_bytes().startswith(b"%PDF")


@given(st.text("ab_|&%\\{}\n$"))
def test_no_name_can_break_out_of_its_cell(name):
    def unescaped(text):
        for pair in (r"\\", *(f"\\{letter}" for letter in "_|&%{}$"), "{}"):
            text = text.replace(pair, "")
        return set(text)

    assert not unescaped(as_markdown(name)) & set("|\n$")
    assert not unescaped(as_latex(name)) & set("_&%{}\n$")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_tables_compile_and_fit_the_page(tmp_path):
    runs, _ = made_up()
    runs["instance"] += " λ≤Ω é ő 点 ą_{x}^2 -- `" + "W" * 40
    runs["solver"] += " master=textbook pricer=miqp"
    shipped = sorted((Path(bnp.__file__).parents[1] / "experiments").glob("results/*/tables.tex"))
    parts = [latex_tables("λ and ×", make_tables(runs)), *(p.read_text("utf-8") for p in shipped)]
    opening = r"\documentclass{article}\usepackage{booktabs, longtable}\begin{document}"
    (tmp_path / "a.tex").write_text("\n\n".join([opening, *parts, r"\end{document}"]), "utf-8")
    for _ in range(2):  # a longtable learns its widths in the first run
        done = subprocess.run(
            ["pdflatex", "-halt-on-error", "a"], cwd=tmp_path, capture_output=True
        )
    assert done.returncode == 0
    assert b"Overfull \\hbox" not in done.stdout


def test_a_wide_table_is_set_in_parts_that_lose_no_cell():
    headings = ["instance", *(f"h{n}" for n in range(20))]
    row = ["λ é", *(str(10**7 + n) for n in range(20))]
    latex = latex_tables("a", [ReportTable("T", "", headings, [True] + [False] * 20, [row])])
    assert latex.count(r"\begin{longtable}") == latex.count(r"$\lambda$ \'{e} &") == 3
    assert [latex.count(cell) for cell in row[1:]] == [1] * 20


def test_a_folder_without_a_study_is_refused(tmp_path):
    with pytest.raises(ValueError, match="holds no study"):
        bnp.report_study(tmp_path)
