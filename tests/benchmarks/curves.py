"""Size and power curves for the paper's four response models, in low and high dimensions."""

from matplotlib.figure import Figure

from mscrt_core.testing import DESIGNS, simulate
from tests.benchmarks.harness import DATA_SETS, LEVEL, data_rng, decide, table

# The statistics that the paper uses in each design, with the power of the authors' R code on 200 data sets.
PAPER = {
    "linear-low": {"lm-sst": 0.47, "lm-ssr": 0.38},
    "linear-high": {"lm-l1-r-ssr": 0.62, "glm-l1-r-sst": 0.53},
    "logistic-low": {"glm-dev": 0.75},
    "logistic-high": {"glm-l1-d": 0.93, "glm-l1-r-sst": 0.93},
    "nonlinear-low": {"rf-rr": 0.26, "rf-d": 0.26},
    "nonlinear-high": {"rf-rr": 0.46, "rf-d": 0.44},
    "nonlinear-binary-low": {"rf-rr": 0.27, "rf-d": 0.23, "rf": 0.20},
    "nonlinear-binary-high": {"rf-d": 0.48, "rf-rr": 0.43},
}
MULTIPLES = (0, 0.5, 1, 1.5)


def power_pvalue(seed, design, strength, statistic):
    """The copies come from the paper's own family, which knows that the columns are linear in each other."""
    data = simulate(design, strength=strength, rng=data_rng(seed, design))
    return decide(data.X, data.y, data.target, seed, graph=data.graph, family="gaussian", statistic=statistic).pvalue


def further_null_pvalue(seed, design, statistic):
    """On data sets that the curves have not used."""
    return power_pvalue(DATA_SETS + seed, design, 0.0, statistic)


def strengths(design):
    return [float(multiple * DESIGNS[design]) for multiple in MULTIPLES]


def main(run):
    figure = Figure(figsize=(11, 5.2), layout="constrained")
    rows, sizes = [], {}
    for ax, (design, paper) in zip(figure.subplots(2, 4, sharey=True).T.flat, PAPER.items(), strict=True):
        for statistic in ("omnibus", *paper):
            rates = [run.rate(power_pvalue, design, strength, statistic) for strength in strengths(design)]
            style = {"color": "#c0392b", "linewidth": 2.5} if statistic == "omnibus" else {}
            ax.plot(strengths(design), rates, marker="o", markersize=4, label=statistic, **style)
            rows.append([design, f"`{statistic}`", *rates, paper.get(statistic, "")])
            sizes[design, statistic] = rates[0]
        ax.axhline(LEVEL, color="grey", linestyle=":")
        ax.set(title=design, ylim=(0, 1.02))
        ax.legend(frameon=False, fontsize="small")
    figure.supxlabel("signal strength θ")
    figure.supylabel("share of tests with p ≤ 0.05")
    run.save(figure, "curves.png")
    header = ["design", "statistic", "size", "θ / 2", "θ", "3θ / 2", "authors' R code at θ"]
    table("Size and power in the paper's designs", header, rows)
    # The largest of many sizes is high by chance. A flaw would stay high on new data sets.
    largest = sorted(sizes, key=sizes.get, reverse=True)[:2]
    rows = [[*case, sizes[case], f"{run.rate(further_null_pvalue, *case, count=4000):.3f}"] for case in largest]
    table("The two largest sizes again", ["design", "statistic", "size", "on 4,000 new data sets"], rows)
