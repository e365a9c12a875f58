import subprocess
import sys
from pathlib import Path

from sklearn.datasets import load_diabetes
from sklearn.linear_model import LinearRegression
from sklearn.metrics import root_mean_squared_error
from sklearn.model_selection import KFold, cross_val_predict

SCRIPT = Path(__file__).parents[2] / "examples" / "diabetes.py"


def test_the_main_job_prints_a_table_in_which_mls_is_level_with_a_line(tmp_path):
    done = subprocess.run([sys.executable, SCRIPT], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    rows = [line.rsplit(maxsplit=2) for line in done.stdout.partition("R2\n")[2].splitlines()]
    rmse = {name: float(error) for name, error, _ in rows}
    X, y = load_diabetes(return_X_y=True)
    line = cross_val_predict(LinearRegression(), X, y, cv=KFold(5, shuffle=True, random_state=0))
    for ours in (rmse["moving least squares"], rmse["moving least squares, ensemble"]):
        assert 0.95 < ours / root_mean_squared_error(y, line) < 1.05
        assert ours < min(rmse["nearest neighbours, tuned"], rmse["gradient boosting"])
