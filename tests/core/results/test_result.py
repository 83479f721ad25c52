"""A result as text, JSON, a pickle and a picture."""

import io
import json
import pickle
import pickletools

import pytest
from matplotlib.figure import Figure

import mscrt_core as mscrt


@pytest.fixture
def result(abc):
    return mscrt.crt(abc.rename(columns={"a": "<b>$x^$"}), "y", "<b>$x^$", statistic="LM-SSR", copies=99, rng=1)


def test_the_summary_states_what_an_analyst_needs(result):
    text = " ".join(str(result.summary()).split())
    assert str(result).startswith(f"p = {result.pvalue:g} for the hypothesis that y is")
    assert "Monte Carlo" not in str(result)
    for part in ("y is independent of <b>$x^$, given b, c", "Monte Carlo 95%", "mvn", "lm-ssr", "seed 1", "Gaussian"):
        assert part in text


def test_a_result_is_json_html_and_picklable(result):
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (plain["pvalue"], plain["exact"], plain["target"]) == (result.pvalue, True, ["<b>$x^$"])
    assert "&lt;b&gt;" in result._repr_html_()
    assert "<b>" not in result._repr_html_()
    assert pickle.loads(pickle.dumps(result)).to_dict() == plain


def test_the_plot_holds_every_copy_and_the_data(result):
    ax = result.plot(Figure().subplots())
    ax.figure.savefig(io.BytesIO())
    assert sum(bar.get_height() for bar in ax.patches) == 99
    assert ax.lines[0].get_xdata()[0] == result.statistic


def test_a_frozen_result_plots(abc):
    ax = mscrt.crt(abc.assign(a=1), "y", "a", statistic="lm-ssr").plot(Figure().subplots())
    assert sum(bar.get_height() for bar in ax.patches) == 999


def test_pickles_name_only_public_paths(abc, result):
    chosen = mscrt.select_groups(abc, "y", statistic="lm-ssr", copies=9)
    saved = pickle.dumps([result, chosen, mscrt.InputError(), mscrt.Column("a")], protocol=2)
    named = {name for code, name, _ in pickletools.genops(saved) if code.name == "GLOBAL" and "mscrt" in name}
    assert named == {f"mscrt_core {name}" for name in ("Result", "Selection", "GroupTest", "InputError", "Column")}
