"""Bad input is refused with its cause and remedy; awkward input gets the answer of its plain twin."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mscrt_core as mscrt
from tests.notebook import having


def run(X, y="y", target="a", **options):
    return mscrt.crt(X, y, target, **({"statistic": "lm-ssr", "copies": 99, "rng": 0} | options))


def spoiled(frame, column, value, count=1):
    values = frame[column].astype(object) if not isinstance(value, float) else frame[column].copy()
    values.iloc[:count] = value
    return frame.assign(**{column: values})


REFUSALS = {
    "Did you mean 'age'": lambda d: run(d.rename(columns={"a": "age"}), target="Agee"),
    "duplicated column name: 'b'": lambda d: run(d.rename(columns={"c": "b"})),
    "names 'a' twice": lambda d: run(d, target=["a", "a"]),
    "target is empty": lambda d: run(d, target=[]),
    "'a' is in both the target and given": lambda d: run(d, given=["a", "b"]),
    "target names 'y', which is also the response": lambda d: run(d, target="y"),
    "given names 'y', which is also the response": lambda d: run(d, given=["y"]),
    "'a', which is also excluded": lambda d: run(d, exclude="a"),
    "'b' has 2 missing values.*missing=\"drop\"": lambda d: run(spoiled(d, "b", np.nan, 2)),
    "'c' has 1 missing value": lambda d: run(spoiled(d, "c", None)),
    "'a' has 1 missing value": lambda d: run(spoiled(d, "a", pd.NA)),
    "'y' has 1 missing value": lambda d: run(spoiled(d, "y", np.nan)),
    "0 has 1 missing value": lambda d: run(np.ma.masked_equal(d.to_numpy(), d.iloc[0, 0]), 3, 0),
    "'b' has 3 infinite values": lambda d: run(spoiled(d, "b", np.inf, 3), missing="drop"),
    "'y' is constant": lambda d: run(d.assign(y=1.5)),
    "y has 99 rows and X has 100": lambda d: run(d[["a", "b"]], d["y"].to_numpy()[1:]),
    r"index.*y\.loc\[X\.index\]": lambda d: run(d[["a", "b"]], d["y"].sample(frac=1, random_state=0)),
    "graph=.*learn.*unlabeled=.*given=": lambda d: run(np.resize(d.to_numpy(), (10, 13)), 12, 0),
    "'lm-ssr' cannot be used.*more rows.*lm-l1-r-ssr": lambda d: run(
        np.resize(d.to_numpy(), (10, 13)), 12, 0, graph=mscrt.band_graph(12, 1)
    ),
    "too many for 3 rows": lambda d: run(d.head(3)),
    "at least 3 complete rows": lambda d: run(d.head(2)),
    "'id' has 100 levels.*--exclude": lambda d: run(d.assign(id=[f"p{k}" for k in range(100)])),
    "'a' has 100 levels": lambda d: run(d, categorical="a"),
    "'b' holds numbers, but also the text 'n/a' in row 0": lambda d: run(spoiled(d, "b", "n/a")),
    "'b' holds numbers stored as text": lambda d: run(d.assign(b=d["b"].astype(str))),
    "'span' holds Interval": lambda d: run(d.assign(span=pd.interval_range(0, 100))),
    "'b' holds .*j": lambda d: run(d.assign(b=d["b"] + 1j)),
    "2-D array": lambda d: run(d["a"].to_numpy(), d["y"], 0),
    "names True": lambda d: run(d.to_numpy(), 3, [True, False]),
    "names -1": lambda d: run(d.to_numpy(), 3, -1),
    "unlabeled lacks the column 'c'": lambda d: run(d, unlabeled=d[["a", "b"]]),
    "unlabeled has 2 columns": lambda d: run(d, unlabeled=np.ones((5, 2))),
    "copies must be a whole number from 1 to 10,000,000": lambda d: run(d, copies=10**9),
    "copies must be": lambda d: run(d, copies=9.5),
    "sweeps must be": lambda d: run(d, sweeps=0),
    "early_stop must be": lambda d: run(d, early_stop=True),
    "n_jobs must be": lambda d: run(d, n_jobs=0),
    "rng must be": lambda d: run(d, rng=-1),
    "missing must be": lambda d: run(d, missing="ignore"),
    "Unknown statistic 'lm-srr'. Did you mean 'lm-ssr'.*choices": lambda d: run(d, statistic="lm-srr"),
    r"about [\d,.]+ GB": lambda d: mscrt.sample_copies(np.resize(d.to_numpy(), (10**5, 3)), 0, copies=10**7),
    "counts are 0, 1, 2": lambda d: run(d, mscrt.response("y", "count")),
    "a binary one has 2": lambda d: run(d.assign(y=np.arange(100) % 3), mscrt.response("y", "binary")),
    "kind must be one of": lambda d: mscrt.response("y", "poisson"),
    r"'c' must be 1 \(seen\) or 0": lambda d: run(d, mscrt.survival(d["y"].abs(), "c")),
    "'y' must hold numbers of 0 or more": lambda d: run(d, mscrt.survival("y", d["c"] > 0)),
    "no event": lambda d: run(d, mscrt.survival(d["y"].abs(), np.zeros(100))),
    "'lm-ssr' cannot be used: it does not take a survival": lambda d: run(d, mscrt.survival(d["y"].abs(), d["c"] > 0)),
    "'f-sum' cannot be used.*goodness_of_fit": lambda d: run(d, statistic="f-sum"),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_input_is_refused(abc, message):
    with pytest.raises(mscrt.InputError, match=message):
        REFUSALS[message](abc)


@pytest.mark.parametrize(
    ("extra", "note"),
    [
        (lambda d: 2 * d["c"], "duplicates"),
        (lambda d: d["b"] + d["c"], "combination"),
        (7.0, "constant"),
        (True, "constant"),
    ],
)
def test_a_redundant_given_column_changes_nothing_and_gets_a_note(abc, extra, note):
    result = run(abc.assign(extra=extra))
    np.testing.assert_allclose(result.null_distribution, run(abc).null_distribution, rtol=1e-9)
    assert any("'extra'" in each and note in each for each in result.notes)
    assert not any("'extra'" in each for each in result.warnings)


def test_a_constant_given_column_is_like_none(abc):
    assert run(abc.assign(k=1.0), given=["k"]).pvalue == run(abc, given=[]).pvalue


@pytest.mark.parametrize("statistic", ["auto", "lm-ssr", "lm-sst", "max-partial-cor", "lm-l1-r-ssr"])
class TestDegenerateInput:
    @pytest.mark.parametrize("family", ["auto", "mvn", "gaussian"])
    @pytest.mark.parametrize("values", [3.0, True, lambda d: d["b"] + d["c"], lambda d: d["b"] + d["c"] + 1e8])
    def test_a_frozen_target(self, abc, values, family, statistic):
        result = run(abc.assign(a=values), family=family, statistic=statistic, copies=19)
        assert (result.pvalue, result.mobility) == (1, 0)
        assert any("'a' is frozen" in warning for warning in result.warnings)

    def test_a_collinear_target(self, abc, statistic):
        assert run(abc.assign(d=3 * abc["b"]), target=["b", "d"], statistic=statistic).pvalue == 0.01

    def test_a_response_equal_to_the_target(self, abc, statistic):
        assert run(abc.assign(y=abc["a"]), statistic=statistic).pvalue == 0.01

    def test_a_response_equal_to_a_given_column(self, abc, statistic):
        result = run(abc.assign(y=abc["b"]), statistic=statistic)
        assert result.pvalue == 1
        assert "'b' equals the response" in result.warnings[0]

    def test_five_rows(self, abc, statistic):
        result = run(abc.head(5), statistic=statistic)
        assert result.mobility > 0
        assert np.isfinite(result.null_distribution).all()
        assert np.ptp(result.null_distribution) > 0


def test_dropped_rows_are_counted(abc):
    result = run(spoiled(spoiled(abc, "b", np.nan, 2), "y", None, 3), missing="drop")
    assert (result.dropped_rows, result.rows, result.pvalue) == (3, 97, run(abc.iloc[3:]).pvalue)
    assert "3 of 100 rows" in str(result)
    assert "bias the result if the gaps depend on the target" in result.notes[0]
    assert not any("dropped" in warning for warning in result.warnings)


def test_columns_not_in_use_are_not_checked(abc):
    messy = abc.assign(gap=np.nan, when=pd.Timestamp("2020"))
    assert run(messy, given=["b", "c"]).pvalue == run(messy, exclude=["gap", "when"]).pvalue == run(abc).pvalue


CONVERSIONS = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "object": lambda d: d.astype(object),
    "float32": lambda d: d.astype({"a": "float32", "dose": "float32"}),
    "floats for integers": lambda d: d.astype({"dose": float, "flag": float}),
    "unseen level": lambda d: d.assign(site=pd.Categorical(d["site"], ["z", "never", "None", "NA"])),
    "polars": pl.from_pandas,
    "polars categorical": lambda d: pl.from_pandas(d).with_columns(pl.col("site").cast(pl.Categorical)),
    "mapping": lambda d: d.to_dict("list"),
}


@pytest.mark.parametrize("target", ["a", "dose", "site"])
@pytest.mark.parametrize("conversion", CONVERSIONS)
def test_dtypes_do_not_matter(abc, conversion, target):
    rng = np.random.default_rng(1)
    plain = abc.assign(
        dose=rng.integers(3, size=100), flag=rng.random(100) < 0.5, site=rng.choice(["NA", "None", "z"], 100)
    )
    plain["a"] = plain["a"].astype("float32").astype(float)
    given = [name for name in ("dose", "flag", "site") if name != target]
    converted, expected = (run(each, target=target, given=given) for each in (CONVERSIONS[conversion](plain), plain))
    assert converted.to_dict() == expected.to_dict()


def test_arrays_are_named_by_position_and_frames_by_label(abc):
    X, y = abc[["a", "b", "c"]], abc["y"]
    expected = run(abc, target="c").pvalue
    assert run(X.set_axis([10, 5, 0], axis=1), y, [0]).pvalue == expected
    assert run(X.to_numpy(), y.to_numpy(), [2]).pvalue == expected
    assert run(X.to_numpy().astype(object), y.tolist(), np.array([2])).pvalue == expected
    assert run(pl.from_pandas(X), pl.Series(y), "c").pvalue == expected


def test_large_codes_and_a_level_seen_once(abc):
    codes = np.where(np.arange(100) == 0, 1_000_000, np.where(abc["b"] > 0, 70, 3))
    copies = mscrt.sample_copies(abc.assign(a=codes), "a", given=[], categorical="a", copies=5, rng=0)
    assert (np.sort(copies[:, :, 0], axis=1) == np.sort(codes)).all()


def test_the_callers_data_and_random_state_are_untouched(abc):
    before, array = abc.copy(), np.asfortranarray(abc.to_numpy().copy())
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    run(abc, statistic="auto", rng=None), run(array, 3, 0, statistic="lm-l1-r-ssr")
    pd.testing.assert_frame_equal(abc, before)
    assert (array == before.to_numpy()).all()
    assert array.flags.writeable
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


@given(
    column=st.sampled_from("abcy"),
    change=st.sampled_from([(1e-8, 0), (1e8, 0), (1, 1e8), (1, -1e8), (1e8, 1e8), (1e-8, 1e-8)]),
    statistic=st.sampled_from(["auto", "lm-sst", "lm-ssr", "partial-r2", "maxcor", "lm-l1-r-ssr", "glm-l1-d"]),
    family=st.sampled_from(["auto", "gaussian"]),
)
def test_units_and_offsets_do_not_matter(column, change, statistic, family):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 4)), columns=list("abcy"))
    moved = frame.assign(**{column: frame[column] * change[0] + change[1]})
    one, other = (run(each, target=["a", "b"], statistic=statistic, family=family) for each in (frame, moved))
    assert (one.pvalue, one.warnings) == (other.pvalue, other.warnings)
    assert one.mobility == pytest.approx(other.mobility)


@pytest.mark.parametrize(
    ("y", "kind"),
    [
        (lambda d: d["y"] > 0, "binary"),
        (lambda d: np.where(d["y"] > 0, "yes", "no"), "binary"),
        (lambda d: pd.cut(d["y"], 3, labels=["low", "mid", "high"]), "ordinal"),
        (lambda d: pd.cut(d["y"], 3, labels=["low", "mid", "high"], ordered=False), "multiclass"),
        (lambda d: mscrt.response(np.exp(d["y"]).round(), "count"), "count"),
        (lambda d: mscrt.survival(np.exp(d["y"]), d["c"] < 1), "survival"),
        (lambda d: d[["y", "c"]], "multivariate"),
    ],
)
def test_each_kind_of_response_is_named_and_detected(abc, y, kind):
    result = run(abc[["a", "b"]], y(abc), "b", statistic="auto")
    assert (result.response_kind, result.pvalue) == (kind, 0.01)


def test_a_column_says_whether_it_holds_counts(abc):
    rows = np.arange(100)
    columns = {
        "few": rows % 9,
        "many": rows % 11,
        "signed": rows - 1,
        "late": np.append(rows[1:], 0.5),
        "code": rows % 3,
    }
    seen = {}

    def unsupported(self, layout):
        seen.update({column.name: (column.kind, column.counts) for column in layout.given})

    run(abc.assign(**columns), given=list(columns), categorical="code", family=having(unsupported=unsupported))
    assert seen == {
        "few": ("discrete", True),
        "many": ("continuous", True),
        "signed": ("continuous", False),
        "late": ("continuous", False),
        "code": ("categorical", False),
    }


@pytest.mark.parametrize("more", [lambda codes: codes, lambda codes: pd.Categorical(codes, [70, 3, 10, 99])])
def test_a_factor_of_integers_stays_one_beside_unlabeled_rows(abc, more):
    frame = abc.assign(c=np.resize([3, 10, 70], 100))
    unlabeled = frame[70:].assign(c=more(frame["c"][70:].to_numpy()))
    result = run(frame[:70].astype({"c": "category"}), unlabeled=unlabeled)
    expected = run(frame[:70], unlabeled=frame[70:], categorical="c")
    np.testing.assert_array_equal(result.null_distribution, expected.null_distribution)


@pytest.mark.skipif(not hasattr(pl, "Int128"), reason="this polars has no integers of 128 bits")
def test_polars_integers_of_128_bits(abc):
    frame = pl.from_pandas((100 * abc).astype(int).assign(site=np.arange(100) // 5))
    wide, expected = frame.cast(pl.Int128), run(frame, clusters="site").null_distribution
    np.testing.assert_array_equal(run(wide, clusters="site").null_distribution, expected)
    np.testing.assert_array_equal(
        run(wide[["a", "b", "c"]], wide["y"], clusters=wide["site"]).null_distribution, expected
    )


@pytest.mark.parametrize(
    "frame", [pa.table, pl.DataFrame, lambda columns: pd.DataFrame(columns, dtype="string[pyarrow]")]
)
def test_groups_may_be_a_frame_of_any_library(abc, frame):
    def select(labels):
        return mscrt.select_groups(abc, "y", frame({"column": ["a", "b"], "group": labels}), statistic="maxcor", rng=0)

    assert select(["first", "second"]).groups == {"first": ("a",), "second": ("b",)}
    with pytest.raises(mscrt.InputError, match="column 'b' no group"):
        select(["first", None])


@pytest.mark.parametrize(("rows", "flipped", "warned"), [(100, 0, True), (100, 1, False), (12, 0, False)])
def test_a_given_column_that_decides_a_binary_response_is_named(abc, rows, flipped, warned):
    """In 12 rows a column could separate the classes by chance."""
    table = abc.head(rows).sort_values("b")
    low = (np.arange(rows) < rows // 2) ^ (np.arange(rows) < flipped)
    warnings = run(table.assign(y=low).sort_index()).warnings
    assert any("'b' predicts the response without error" in each for each in warnings) == warned
