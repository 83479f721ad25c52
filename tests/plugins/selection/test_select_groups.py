import io
import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mscrt_core as mscrt
from tests.support import is_uniform

GROUPS = {"strong": ["b"], "overlapping": ["a", "b"], "null": ["c"]}


def select(abc, groups=GROUPS, **options):
    return mscrt.select_groups(abc, "y", groups, **({"statistic": "lm-ssr", "rng": 0, "level": 0.02} | options))


def test_overlapping_groups_are_each_tested_given_all_other_columns(abc):
    seen = set()

    def statistic(x_target, x_given, y):
        seen.add((x_target.shape[1], x_given.shape[1]))
        return np.abs(y @ x_target).max()

    assert select(abc.assign(other=np.sin(np.arange(100))), statistic=statistic).selected == ["strong", "overlapping"]
    assert seen == {(1, 3), (2, 2)}


def test_the_table_holds_what_the_procedure_saw(abc):
    table = select(abc).table
    assert table.columns.tolist() == ["group", "size", "pvalue", "selected", "adjusted_pvalue"]
    assert table["size"].tolist() == [1, 2, 1]
    assert (mscrt.procedure("ebh").select(table["pvalue"], 0.02) == table["selected"]).all()


def test_groups_may_be_a_frame_a_list_or_the_columns(abc):
    frame = pd.DataFrame({"column": ["b", "a", "c"], "group": ["x", "y", "y"]})
    assert (select(abc, frame).selected, select(abc, [["c"], ["b"]]).selected) == (["x"], [1])
    assert list(select(abc, None).groups) == ["a", "b", "c"]


def test_auto_copies_clear_the_threshold_and_null_groups_stop_early(abc):
    chosen = select(abc)
    assert 5 / (chosen.copies + 1) < mscrt.procedure("ebh").smallest_threshold(3, 0.02)
    assert chosen.tests[0].copies == chosen.copies > 5 * chosen.tests[2].copies


def test_too_few_copies_get_a_warning_with_the_number_needed(abc):
    assert "at least 149 copies" in select(abc, procedure="holm", copies=148).warnings[0]
    assert select(abc, procedure="holm", copies=149).selected == ["strong", "overlapping"]


def test_a_frozen_group_is_never_selected_by_luck(abc):
    chosen = select(abc.assign(c=1), copies=9, early_stop=None)
    assert chosen.pvalues[2] == 1
    assert any("Group 'null'" in warning and "frozen" in warning for warning in chosen.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": {"none": []}}, "Group 'none' is empty"),
        ({"groups": {}}, "groups is empty"),
        ({"groups": {"g": ["z"]}}, "Group 'g' names 'z'"),
        ({"groups": ["a", "b"]}, "groups must be"),
        ({"level": 1}, "level must lie"),
        ({"level": 1e-8}, "the limit is"),
        ({"procedure": "fdr"}, "choices are bh, by, ebh, holm"),
        ({"family": "discrete"}, "Group 'strong': The family 'discrete'"),
    ],
)
def test_bad_selections_are_refused(abc, options, message):
    with pytest.raises(mscrt.InputError, match=message):
        select(abc, **options)


def test_threads_change_nothing(abc):
    assert select(abc, n_jobs=2).to_dict() == select(abc).to_dict()


def test_a_selection_prints_plots_and_escapes(abc):
    chosen = select(abc, {"<i>$^$": ["b"], "null": ["c"]})
    assert "1 of 2 groups: <i>$^$" in str(chosen)
    assert "<i>" not in chosen._repr_html_()
    assert json.loads(json.dumps(chosen.to_dict()))["table"][0]["selected"] is True
    ax = chosen.plot(Figure().subplots())
    ax.figure.savefig(io.BytesIO())
    assert [bar.get_width() for bar in ax.patches] == pytest.approx(-np.log10(chosen.pvalues))


class Screened:
    """Scores what is left of y after a fit on the three best given columns, which overfits on purpose."""

    def __init__(self):
        self.fits, self.used = [], []

    def fit(self, given, response, rng):
        self.fits.append(names := {column.name for column in given})
        return names, response.values - given.matrix @ np.linalg.lstsq(given.matrix, response.values)[0]

    def prepare(self, context, rng):
        names, residual = context.fit_given(self.fit, limit=3)
        self.used.append((context.layout.target[0].name, names))
        return lambda candidates: np.abs(residual @ candidates).max(axis=1)


def test_groups_share_a_fit_that_never_saw_them():
    rng = np.random.default_rng(0)
    X, statistic = rng.normal(size=(30, 40)), Screened()
    y = rng.normal(size=30)
    options = {"graph": mscrt.band_graph(40, 0), "copies": 9, "rng": 0}
    mscrt.select_groups(X, y, statistic=statistic, **options)
    assert len(statistic.fits) == 4
    for target, names in statistic.used:
        mscrt.crt(X, y, target, statistic=(alone := Screened()), **options)
        assert target not in names
        assert alone.fits == [names]


def test_shared_fits_keep_the_pvalues_uniform():
    """Given y the columns are independent, and so nearly are their p-values. False-alarm rate about 0.001."""
    pvalues = []
    for seed in range(25):
        rng = np.random.default_rng([3, seed])
        X, y = rng.normal(size=(20, 24)), rng.normal(size=20)
        chosen = mscrt.select_groups(X, y, statistic=Screened(), graph=mscrt.band_graph(24, 0), copies=19, rng=seed)
        pvalues += chosen.pvalues
    assert is_uniform(pvalues)
    assert is_uniform([10 * pvalue for pvalue in pvalues if pvalue <= 0.1])
