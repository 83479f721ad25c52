"""Several factors in `clusters=`, `kinship=` and `evidence=`: their spellings, their refusals, and what results say."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

import mscrt_core as mscrt
from mscrt_core.hookspecs import Structure
from tests.benchmarks.related import crossed, same, siblings
from tests.notebook import covariance, having

CROSSED = crossed(np.random.default_rng(0), 0.5)[0]
SIBS = siblings(np.random.default_rng(0), 0.5)[0][:80]
PLAIN = SIBS.drop(columns="family")
KINSHIP = (same(SIBS["family"].to_numpy()) + np.eye(80)) / 2
NAMES = [f"m{j}" for j in range(80)]
LABELLED = pd.DataFrame(KINSHIP, NAMES, NAMES)
QUICK = {"statistic": "lm-ssr", "copies": 19, "rng": 0}


def run(frame, **options):
    return mscrt.crt(frame, "y", "x", **(QUICK | {"given": "z"} | options))


def structure_of(frame, **options):
    seen = []
    family = having(structures=("clusters", "related"), unsupported=lambda self, layout: seen.append(layout))
    run(frame, family=family, statistic=covariance, **options)
    return seen[0].structure


@pytest.mark.parametrize(
    "spell",
    [
        lambda both: ("item", "person"),
        lambda both: both,
        lambda both: both.to_numpy(),
        lambda both: pl.from_pandas(both),
        lambda both: both.to_dict("list"),
        lambda both: ["person", both["item"].astype(str)],
    ],
)
def test_factors_may_be_names_or_values(spell):
    found = structure_of(CROSSED, clusters=spell(CROSSED[["person", "item"]]))
    assert found.kind == "related"
    np.testing.assert_array_equal(np.transpose(found.groupings), CROSSED[["person", "item"]])


def test_one_factor_in_a_list_or_twice_over_is_the_released_kind():
    assert structure_of(SIBS, clusters=["family"]).kind == "clusters"
    assert structure_of(SIBS, clusters=["family", -SIBS["family"]]).kind == "clusters"


def test_numbers_that_restart_in_each_centre_are_told_apart():
    frame = PLAIN.assign(centre=np.arange(80) // 40, id=np.arange(80) // 4 % 10)
    found = structure_of(frame, clusters=["centre", "id"], given=["z", "centre"])
    assert (found.names[0], found.sizes.tolist()) == ("centre:id", [4] * 20)


def test_a_kinship_is_matched_by_position_or_by_its_labels():
    order = np.random.default_rng(0).permutation(80)
    shuffled, wider = LABELLED.iloc[order, order[::-1]], LABELLED.reindex(["other", *NAMES], fill_value=0.0)
    for frame, kinship, options in [
        (PLAIN, KINSHIP.tolist(), {}),
        (PLAIN, sparse.csr_array(4 * KINSHIP), {}),
        (PLAIN, pd.DataFrame(KINSHIP), {}),
        (PLAIN.set_axis(NAMES), shuffled, {}),
        (PLAIN.set_axis(NAMES), wider.reindex(columns=wider.index, fill_value=0.0), {}),
        (PLAIN.assign(mouse=NAMES), shuffled, {}),
        (PLAIN, shuffled, {"clusters": NAMES}),
    ]:
        found = structure_of(frame, kinship=kinship, **options).kinship.matrix
        np.testing.assert_allclose(found, KINSHIP)


def test_dropped_rows_leave_the_kinship():
    found = structure_of(PLAIN.assign(z=PLAIN["z"].shift(3)), kinship=KINSHIP, missing="drop")
    np.testing.assert_allclose(found.kinship.matrix, KINSHIP[3:, 3:])


REFUSALS = {
    "not symmetric.*for 1 and 0": lambda: run(PLAIN, kinship=np.eye(80) + np.eye(80, k=-1) / 4),
    "not positive semi-definite: its least eigenvalue is -0.2": lambda: run(PLAIN, kinship=KINSHIP - 0.7 * np.eye(80)),
    "matrix of distances": lambda: run(PLAIN, kinship=1 - KINSHIP),
    "holds nan for 0 and 0": lambda: run(PLAIN, kinship=KINSHIP * np.nan),
    r"shape \(79, 79\).*80 rows": lambda: run(PLAIN, kinship=KINSHIP[1:, 1:]),
    "not of these rows: it lacks 'm0'": lambda: run(PLAIN.set_axis(NAMES), kinship=LABELLED.iloc[1:, 1:]),
    "not of these rows.*to_numpy": lambda: run(PLAIN, kinship=LABELLED),
    "not among its columns": lambda: run(PLAIN, kinship=LABELLED.add_prefix("x")),
    "not the name of a file": lambda: run(PLAIN, kinship="plink.rel"),
    "at most 20,000 rows": lambda: run(PLAIN.sample(20_001, replace=True), kinship=np.broadcast_to(1.0, (20_001,) * 2)),
    "'within' cannot go with kinship": lambda: run(PLAIN, kinship=KINSHIP, evidence="within"),
    "needs clusters=": lambda: run(PLAIN, evidence="both"),
    "evidence must be": lambda: run(SIBS, clusters="family", evidence="between"),
    "each factor in clusters= must lie within the next": lambda: run(
        CROSSED, clusters=["person", "item"], time=np.arange(len(CROSSED))
    ),
    "names 'item' twice": lambda: run(CROSSED, clusters=["item", "item"]),
    "1 to 8 factors": lambda: run(CROSSED, clusters=[]),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_input_is_refused(message):
    with pytest.raises(mscrt.InputError, match=message):
        REFUSALS[message]()


@pytest.mark.parametrize(
    "options",
    [{"clusters": ["family", np.arange(80) % 7]}, {"kinship": KINSHIP}, {"clusters": "family", "evidence": "both"}],
)
def test_a_family_that_knows_only_the_older_kinds_is_refused(options):
    with pytest.raises(mscrt.InputError, match="does not handle kinship=, several factors"):
        run(SIBS, family=having(structures=("clusters", "time", "panel")), **options)


@pytest.mark.parametrize(
    ("alone", "hypothesis"), [(40, "within the clusters of c, in the 40 rows"), (42, "and between")]
)
def test_the_evidence_between_clusters_joins_once_most_rows_stand_alone(alone, hypothesis):
    labels = pd.Series(np.append(-1 - np.arange(alone), np.arange(80 - alone) // 2), name="c")
    result = run(PLAIN, clusters=labels)
    assert hypothesis in result.hypothesis
    assert result.validity == ("model" if alone == 40 else "approximate")
    assert any(("all 80 rows" if alone > 40 else "the 40 rows") in note for note in result.notes)
    assert run(PLAIN, clusters=labels, evidence="within").validity == "model"


def test_only_rounding_counts_as_constant():
    person, since = np.arange(40) // 4, np.random.default_rng(0).uniform(0, 60, 40)
    entry = (20.1 + 4.3 * person, 1e8 + person + since / 60, np.where(person, since, 1e12))
    single = (entry[0] + since).astype(np.float32) - since.astype(np.float32)
    columns = np.column_stack([entry[0] + since - since, single, entry[0] + since / 1e4, *entry[1:]])
    assert Structure(person).varies_within(columns).tolist() == [False, False, True, True, True]


def test_a_resume_file_knows_the_factors_the_kinship_and_the_evidence(tmp_path):
    ways = [{"clusters": SIBS["family"], "evidence": each} for each in ("auto", "both")]
    ways += [{"clusters": [SIBS["family"], np.arange(80) % k]} for k in (5, 6)]
    ways += [{"kinship": KINSHIP}, {"kinship": KINSHIP + np.eye(80)}]
    for number in (0, 2, 4):
        options = QUICK | {"resume": tmp_path / f"{number}.jsonl", "procedure": "holm", "copies": 49}
        first = mscrt.select_groups(PLAIN, "y", **ways[number], **options)
        assert mscrt.select_groups(PLAIN, "y", **ways[number], **options).table.equals(first.table)
        with pytest.raises(mscrt.InputError, match="other data"):
            mscrt.select_groups(PLAIN, "y", **ways[number + 1], **options)
