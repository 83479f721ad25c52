"""Traps in the table: the false discoveries that are left, the power under a repair, and the false alarms."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import mscrt_core as mscrt
from tests.benchmarks.dependence import series, visits
from tests.benchmarks.harness import LEVEL, data_rng, decide, table


def following(rng, z, shared=0.0):
    """x and y both follow z, and whatever is `shared`."""
    x, y = 0.7 * z + shared + rng.normal(size=(2, len(z)))
    return pd.DataFrame({"z": z, "x": x, "y": y})


def sites(rng, count=27, rows=400, codes=None):
    site = rng.integers(count, size=rows)
    frame = following(rng, rng.normal(size=rows), rng.normal(size=count)[site])
    return frame.assign(site=site + 1 if codes is None else rng.choice(codes, count, replace=False)[site])


def coded_ages(rng, code=-999, count=9, rows=300):
    frame = following(rng, rng.normal(size=rows) * 1.5)
    age = (50 + 6 * frame.pop("z")).round().clip(18, 85)
    return frame.assign(age=age.mask(rng.permutation(rows) < count, code))


def coded_response(rng, rows=300):
    """Whether someone answers goes with x. The answer does not."""
    frame = following(rng, rng.normal(size=rows))
    return frame.assign(y=(1 + (frame["y"] > 0)).mask(frame["x"] + rng.normal(size=rows) > 2, -9))


def joined(rng, rows=60, times=3):
    frame = following(rng, rng.normal(size=rows))
    return frame.iloc[rng.permutation(np.repeat(np.arange(rows), times))].reset_index(drop=True)


def numbered(rng, effect=0.0, rows=200):
    frame = following(rng, rng.normal(size=rows))
    frame["y"] = 1 * (frame["y"] + effect * frame["x"] > 0)
    return frame.sort_values("y", ignore_index=True).assign(id=np.arange(rows) + 1)


def persistent(rng, count, length, memory=0.7):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=(count, length + 20)))[:, 20:]


def trending(rng, rows=70):
    x, y = np.arange(rows) / 20 + rng.normal(size=(2, rows))
    return pd.DataFrame({"year": 1950 + np.arange(rows), "x": x, "y": y})


def filled(rng, value=None, share=0.15, rows=400, law=lambda z: 50 + 10 * z, strength=1.0):
    z, gaps = law(rng.normal(size=rows)), rng.random(rows) < share
    x, y = strength * (z - z.mean()) / z.std() + rng.normal(size=(2, rows))
    z[gaps] = np.mean(z[~gaps]) if value is None else value(z[~gaps]) if callable(value) else value
    return pd.DataFrame({"z": z, "w": rng.normal(size=rows), "x": x, "y": y})


def several_filled(rng, value, rows=500):
    z = rng.normal(size=(rows, 6))
    x, y = 0.6 * z.sum(axis=1) + rng.normal(size=(2, rows))
    frame = pd.DataFrame(50 + 10 * z).add_prefix("z").mask(rng.random(z.shape) < 0.08)
    return frame.fillna(frame.mean() if value is None else value).assign(x=x, y=y)


def seasonal(rng, frequency="MS", cycle=12, rows=180):
    x, y = rng.normal(size=(2, cycle))[:, np.arange(rows) % cycle] + 0.5 * rng.normal(size=(2, rows))
    dates = pd.date_range("2005", periods=rows, freq=frequency) if frequency else np.arange(rows)
    return pd.DataFrame({"date": dates, "x": x, "y": y})


def counties(rng, target="law", states=20, each=6, years=8):
    """The states have shocks of their own, and the target has one value for a state in each year, or nearly."""
    county, year = np.divmod(np.arange(states * each * years), years)
    state, noise = county // each, rng.normal(size=(2, len(year)))
    shocks = persistent(rng, 2 * states, years).reshape(2, states, years)[:, state, year]
    targets = {
        "law": 1 * ((state < states // 2) & (year >= 4)),
        "staggered": 1 * (year >= rng.integers(2, 12, states)[state]),
        "tax": shocks[0],
        "local": shocks[0] + noise[0],
    }
    y = rng.normal(size=states * each)[county] + shocks[1] + noise[1]
    labels = {"state": [f"s{code}" for code in state], "county": county, "year": 2000 + year}
    return pd.DataFrame(labels | {"x": targets[target], "y": y})


def serial_visits(rng, people=25, each=16):
    person, visit = np.divmod(np.arange(people * each), each)
    x, y = persistent(rng, 2 * people, each, 0.9).reshape(2, -1)
    return pd.DataFrame({"person": person, "visit": visit, "x": x, "y": y})


def blank_for_some(rng, rows=1000, decider="level"):
    """An amount that is blank wherever it does not apply: for one level of a column, or below an age."""
    age = rng.uniform(5, 80, rows)
    applies = age > 30 if decider == "age" else rng.random(rows) < 0.6
    amount = applies * rng.gamma(3, 7, rows)
    x, y = amount / 12 + rng.normal(size=(2, rows))
    columns = {"age": age} if decider == "age" else {"smoker": np.where(applies, "yes", "no")}
    return pd.DataFrame(columns | {"amount": np.where(applies, amount, np.nan), "x": x, "y": y})


def unmeasured_at_a_site(rng, rows=600):
    frame = filled(rng, share=0.0, rows=rows).assign(site=rng.choice(list("abc"), rows))
    return frame.assign(z=frame["z"].mask(frame["site"] == "c"))


def one_wild_cell(rng):
    frame = following(rng, 1.5 * rng.normal(size=200))
    frame.loc[7, "z"] = 5431.2
    return frame


PANEL = {"given": [], "clusters": "county", "time": "year"}
TRAPS = {
    "27 sites, coded 1 to 27": sites,
    "80 sites, with codes of 5 digits": lambda rng: sites(rng, 80, codes=np.arange(10_000, 99_999)),
    "9 ages of −999": coded_ages,
    "25 ages of 999": lambda rng: coded_ages(rng, 999, 25),
    "a response of 1, 2 and −9": coded_response,
    "60 rows, each three times": joined,
    "a third of the rows twice": lambda rng: joined(rng, 150, 1 + (np.arange(150) < 50)),
    "visits": lambda rng: visits(rng, 0).drop(columns="subject"),
    "visits, shuffled, with their subject": lambda rng: visits(rng, 0).sample(frac=1, random_state=rng),
    "a coin for each subject": lambda rng: visits(rng, 0, target="coin").drop(columns="subject"),
    "AR(1)": lambda rng: series(rng, 0).drop(columns="day"),
    "random walks, shuffled, with their day": lambda rng: series(rng, 0, carry=(1.0,)).sample(frac=1, random_state=rng),
    "two trends, with their year": (trending, {"given": []}),
    "a panel, sorted by person": lambda rng: serial_visits(rng).drop(columns=["person", "visit"]),
    "a panel, sorted by time": lambda rng: serial_visits(rng).sort_values(["visit", "person"])[["x", "y"]],
    "a panel, shuffled, with both labels": (
        lambda rng: serial_visits(rng).sample(frac=1, random_state=rng),
        {"given": []},
    ),
    "serial visits in declared clusters": (serial_visits, {"clusters": "person"}),
    "the same, shuffled": (lambda rng: serial_visits(rng).sample(frac=1, random_state=rng), {"clusters": "person"}),
    "15% filled with the mean": filled,
    "15% filled with 0": lambda rng: filled(rng, 0.0),
    "40% filled with 0, a weak confounder": lambda rng: filled(rng, 0.0, 0.4, strength=0.5),
    "5% of a lognormal filled with 0": lambda rng: filled(rng, 0.0, 0.05, law=lambda z: np.exp(z / 2)),
    "20% of whole ages filled with the median": lambda rng: filled(
        rng, np.median, 0.2, law=lambda z: (50 + 10 * z).round()
    ),
    "15% of a scale of 1 to 7 filled with 0": lambda rng: filled(
        rng, 0.0, law=lambda z: (4 + 1.3 * z).round().clip(1, 7)
    ),
    "8% of six columns filled with 0": lambda rng: several_filled(rng, 0.0),
    "the same, with their means": lambda rng: several_filled(rng, None),
    "one wild cell": one_wild_cell,
    "months": (seasonal, {"time": "date"}),
    "weekdays": (lambda rng: seasonal(rng, "D", 7), {"time": "date"}),
    "hours": (lambda rng: seasonal(rng, "h", 24, 240), {"time": "date"}),
    "52 weeks": (lambda rng: seasonal(rng, "W", 52, 260), {"time": "date"}),
    "12 steps with no calendar": (lambda rng: seasonal(rng, None), {"time": "date"}),
    "months, written as 200501": (
        lambda rng: seasonal(rng).assign(date=lambda frame: 100 * frame["date"].dt.year + frame["date"].dt.month),
        {"time": "date"},
    ),
    "months, undeclared": (seasonal, {"given": []}),
    "a law of states": (counties, PANEL),
    "the same, with the states declared": (counties, PANEL | {"clusters": ["state", "county"]}),
    "the same, with the states alone": (counties, {"given": [], "clusters": "state"}),
    "the same, with the counties alone": (counties, {"given": [], "clusters": "county"}),
    "the same, with nothing declared": (counties, {"given": []}),
    "the same, with other people each year": (
        lambda rng: counties(rng).drop(columns="county"),
        {"given": [], "clusters": "state"},
    ),
    "a law that states adopt in turn": (lambda rng: counties(rng, "staggered"), PANEL),
    "a tax of states": (lambda rng: counties(rng, "tax"), PANEL),
    "a county's rate with its state's shocks": (lambda rng: counties(rng, "local"), PANEL),
    "blank for non-smokers": (blank_for_some, {"missing": "impute"}),
    "blank below an age": (lambda rng: blank_for_some(rng, decider="age"), {"missing": "impute"}),
    "never measured at one site": (unmeasured_at_a_site, {"missing": "impute"}),
}
CLEAN = {
    "Gaussian": lambda rng, shape: rng.normal(size=shape),
    "rounded": lambda rng, shape: rng.normal(50, 12, shape).round(),
    "heavy tails": lambda rng, shape: rng.standard_t(2, shape).round(1),
    "counts": lambda rng, shape: rng.negative_binomial(1, 0.1, shape),
    "scales of 1 to 5": lambda rng, shape: rng.integers(1, 6, shape),
    "binary": lambda rng, shape: rng.integers(2, size=shape),
    "half zeros": lambda rng, shape: rng.lognormal(size=shape) * rng.integers(2, size=shape),
}


def with_response(frame, kind, rng):
    y = frame["y"] - frame["y"].mean()
    if kind == "survival":
        times, ends = np.exp(-y), rng.exponential(3, len(y))
        return mscrt.survival(np.minimum(times, ends).to_numpy(), (times <= ends).to_numpy())
    return {"continuous": frame["y"], "binary": 1 * (y > 0), "count": np.exp(y.clip(-3, 3) / 1.5).round()}[kind]


def outcome(X, y, target, seed, **options):
    """Whether the null was rejected, the test repaired, and the call refused."""
    try:
        result = decide(X, y, target, seed, **options)
    except mscrt.InputError:
        return False, False, True
    return result.pvalue <= LEVEL, bool(result.repairs), False


def trap_outcome(seed, name, kind="continuous", effect=0.0):
    rng = data_rng(seed, name)
    draw, options = TRAPS[name] if isinstance(TRAPS[name], tuple) else (TRAPS[name], {})
    frame = draw(rng).reset_index(drop=True)
    frame["y"] += effect * frame["x"] / frame["x"].std() if effect else 0
    return outcome(frame.drop(columns="y"), with_response(frame, kind, rng), "x", seed, **options)


def clean_table(rng, law):
    """Independent rows, mostly sorted by some column, and with an effect in half of the tables."""
    frame = pd.DataFrame(CLEAN[law](rng, (rng.choice([60, 200, 500]), rng.choice([3, 6, 12])))).add_prefix("c")
    noise = CLEAN[law](rng, len(frame)) + rng.normal(size=len(frame))
    signal = (frame["c1"] + rng.integers(2) * 0.3 * frame["c0"] + noise).round(rng.integers(3))
    frame["y"] = signal if rng.random() < 0.5 else signal > signal.mean()
    return frame.sort_values([["y"], ["c0"], ["c1"], ["c1", "y"], []][rng.integers(5)])


def false_alarm(seed, law):
    return outcome(clean_table(data_rng(seed, law), law), "y", "c0", seed)[1:]


def main(run):
    rows = []
    for name in TRAPS:
        rejected, repaired, refused = run.repeat(trap_outcome, name, count=200)[0].mean(axis=0)
        other = [run.repeat(trap_outcome, name, kind, count=40)[0][:, 0] for kind in ("binary", "count", "survival")]
        if refused == 1:
            rows.append([name, "", "", 0.0, 1.0, ""])
            continue
        power = run.repeat(trap_outcome, name, "continuous", 0.6, count=20)[0][:, 0].mean()
        rows.append([name, f"{rejected:.3f}", f"{np.mean(other):.3f}", repaired, refused, power])
    header = ["trap", "size", "with other responses", "repaired", "refused", "power"]
    table("Traps", header, rows)
    rates = [[law, *(f"{rate:.3f}" for rate in run.repeat(false_alarm, law)[0].mean(axis=0))] for law in CLEAN]
    table("Clean tables", ["columns", "repaired", "refused"], rates)
