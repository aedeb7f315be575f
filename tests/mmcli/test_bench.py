import json

import pytest

from mmcli import main
from mmcore.baselines import BASELINES


def test_growth_prints_a_table(capsys):
    assert main(["bench", "growth", "--budget", "0.01"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[-3:]]
    assert [row[:2] for row in rows] == [["500", "12"], ["5000", "12"], ["500", "120"]]
    assert all(1 < float(row[-1]) <= 11 for row in rows[1:]), "memory must grow at most linearly"


@pytest.mark.slow
def test_every_part_runs(capsys):
    assert main(["bench", "--budget", "0.01", "--json"]) == 0
    rows = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    served = {row["algorithm"] for row in rows if row["part"] == "speed" and row["over_http"]}
    assert served == {"auto", "ds-amp", "ids-amp"}
    rivals = {row["algorithm"] for row in rows if row["part"] == "rivals"}
    assert rivals == {"auto", *BASELINES} - {"state-evolution"}
    assert [(row["workers"], row["threads"]) for row in rows if row["part"] == "load"] == [
        (1, 1),
        (2, 1),
        (1, 2),
    ]


def test_a_bad_option_is_one_line(capsys):
    assert main(["bench", "--budget", "0"]) == 1
    assert capsys.readouterr().err.startswith("Error: Expected --budget")
