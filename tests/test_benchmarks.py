import subprocess
import sys
from pathlib import Path

import pytest


def test_benchmark_reports_both_objectives_and_absent_data(tmp_path):
    options = ["small/diabetes", "unmixing/usgs", "--seconds=0", f"--data={tmp_path}"]
    output = subprocess.check_output(
        [sys.executable, "-m", "benchmarks", *options],
        cwd=Path(__file__).parents[1],
        text=True,
    )
    _, usgs, diabetes = output.splitlines()
    assert "usgs.npz is absent" in usgs
    ours, peer = map(float, diabetes.split()[5:7])
    assert ours == pytest.approx(peer)
