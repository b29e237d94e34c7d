import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def test_benchmark_reports_both_objectives_and_absent_data(tmp_path):
    options = ["small/diabetes", "unmixing/usgs", "--seconds=0", f"--data={tmp_path}"]
    output = subprocess.check_output(
        [sys.executable, "-m", "benchmarks", *options],
        cwd=ROOT,
        text=True,
    )
    _, usgs, diabetes = output.splitlines()
    assert "usgs.npz is absent" in usgs
    ours, peer = map(float, diabetes.split()[5:7])
    assert ours == pytest.approx(peer)


@pytest.fixture
def results():
    path = ROOT / "doc" / "_ext" / "benchmark_results.py"
    if not path.exists():
        pytest.skip("the source distribution has no manual")
    return runpy.run_path(str(path))


def test_the_readme_has_the_figures_that_were_measured(results):
    table = results["headline"](ROOT / "doc")
    assert table in (ROOT / "README.rst").read_text("utf-8"), f"Paste in:\n{table}"


def test_the_manual_shows_new_groups_and_marks_losses(results, tmp_path):
    for name in "tables.csv", "losses.csv", "additive.csv":
        shutil.copy(ROOT / "doc" / name, tmp_path)
    (tmp_path / "benchmarks.csv").write_text(
        "workload,peer,our ms,peer ms,our objective,peer objective,remark\n"
        "nmf-new/a,theirs,1,3,0.5,0.6,\n"
        "unheard-of/b,theirs,2000,50,1234567.891,0,rank 3\n"
    )
    files = results["render"](tmp_path)
    assert "nmf-new/a" in files["nmf.inc"]
    assert ":loss:" not in files["nmf.inc"]
    for text in "unheard-of/b", "2 s", ":loss:`0.025`", "1.235e+6":
        assert text in files["other_workloads.inc"]
    assert "unheard-of" in files["ratios.svg"]


def test_the_manual_shows_each_peer_of_the_losses(results, tmp_path):
    for name in "tables.csv", "additive.csv", "benchmarks.csv":
        shutil.copy(ROOT / "doc" / name, tmp_path)
    (tmp_path / "losses.csv").write_text(
        "table,loss,peer,splits,our score,peer score,our features,peer features,"
        "our ms,peer ms\nrain,tweedie,glum,3,0.1387,0.1376,9.0,11.0,50.0,850.0\n"
    )
    table = results["render"](tmp_path)["losses.inc"]
    for text in "Against glum", "0.139", "+0.001", "9 to 11", "82%", "- 17":
        assert text in table
