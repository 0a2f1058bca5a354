import statistics

import numpy as np
import pandas as pd
import pytest

from rlnumba.report.common.labels import STATISTIC_LABELS
from rlnumba.report.common.style import line_styles
from rlnumba.report.output import write_exhibits
from rlnumba.report.topics.research import sweep_table


def cells():
    table = pd.DataFrame(
        {"income.levels": [[1, 0.4]] * 4 + [[1, 0.6]] * 4, "seed": [0, 1, 2, 3] * 2}
    )
    table[list(STATISTIC_LABELS)] = np.random.default_rng(0).normal(size=(8, 4))
    table.loc[7, list(STATISTIC_LABELS)] = np.nan
    return table.assign(error=[""] * 7 + ["diverged"])


def test_means_leave_out_failed_and_repeated_seeds():
    table = cells()
    means = sweep_table(pd.concat([table, table[:2]])).data
    assert means[["seeds", "failed"]].to_numpy().tolist() == [[4, 0], [3, 1]]
    for row, values in enumerate([table["mpc_low_q0"][:4], table["mpc_low_q0"][4:7]]):
        assert means["mpc_low_q0"][row] == pytest.approx(statistics.mean(values))
        se = statistics.stdev(values) / len(values) ** 0.5
        assert means["mpc_low_q0_se"][row] == pytest.approx(se)


@pytest.mark.slow
def test_the_means_are_written_as_csv_and_latex(tmp_path):
    write_exhibits({"sweep": cells()}, tmp_path)
    assert pd.read_csv(tmp_path / "tables/sweep_means.csv")["seeds"].tolist() == [4, 3]
    assert "3 of 4" in (tmp_path / "tables/sweep_means.tex").read_text("utf-8")


def test_one_seed_and_no_settings_give_no_standard_error():
    table = cells().drop(columns="income.levels")[:1]
    assert sweep_table(table).rows[0][:2] == ["1", f"{table['mpc_low_q0'][0]:.4f}"]


def test_a_users_class_keeps_its_name_in_a_figure():
    styles = line_styles(["employed", "jobless", "rational"])
    assert [styles[name]["label"] for name in ("employed", "jobless")] == ["employed", "jobless"]
