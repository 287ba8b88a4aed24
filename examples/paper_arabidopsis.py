"""The Arabidopsis example of She and Chen (2017), with the published figures beside ours.

    python examples/paper_arabidopsis.py FOLDER

The data are 118 arrays from Wille et al. (2004), Genome Biology 5:R92. A copy is in the GitHub repository
INFORMSJoC/2022.0181, as data/file1used.csv (isoprenoid genes) and data/file2used.csv (downstream genes).
FOLDER holds three files made from them:

    arabidopsis_x.csv         a sample number, then the raw intensities of the 39 isoprenoid genes
    arabidopsis_y.csv         the same for the 62 genes of the carotenoid, phytosterol, plastoquinone and
                              chlorophyll pathways
    arabidopsis_pathways.csv  the columns gene and pathway, for those 62
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import pearsonr

from r4ts import RobustRRR

SIGNIFICANT = {"carotenoid": "55/73/9", "phytosterol": "20/48/32", "chlorophyll": "75/21/0"}


def flagged(model: RobustRRR) -> list[int]:
    return model.outliers_.index[model.outliers_.any(axis=1)].tolist()


def first_three(X: pd.DataFrame, Y: pd.DataFrame, *, adaptive: bool) -> list[int]:
    """The samples that the detection path flags first."""
    path = RobustRRR(rank=5, adaptive=adaptive, fit_intercept=False).fit(X, Y).detection_path(X, Y)
    return sorted((path > 0).sum().nlargest(3).index)


def in_sample_findings(model: RobustRRR, Y: pd.DataFrame) -> pd.DataFrame:
    """The paper's test of each gene against three factors, with Holm's correction at 0.01.

    It uses the rows that built the factors, so it only describes them. `RobustRRR.significance` is a test.
    """
    kept = ~model.outliers_.any(axis=1)
    p = np.array([[pearsonr(Y[gene][kept], model.factors_[k][kept]).pvalue for k in (1, 2, 3)] for gene in Y])
    ordered = np.sort(p, axis=None)
    passed = np.logical_and.accumulate(ordered <= 0.01 / np.arange(p.size, 0, -1))
    return pd.DataFrame(p <= ordered[passed].max(initial=-1), Y.columns)


def reproduce(folder: Path) -> pd.DataFrame:
    tables = (pd.read_csv(folder / f"arabidopsis_{side}.csv", index_col=0) for side in "xy")
    X, Y = (((table - table.mean()) / table.std()).set_axis(range(1, 119)) for table in tables)
    chosen = RobustRRR(fit_intercept=False).fit(X, Y)
    robust, plain = (RobustRRR(rank=5, n_outliers=count, fit_intercept=False).fit(X, Y) for count in (2, 0))
    in_b = np.linalg.norm(robust.coef_ - plain.coef_) / np.linalg.norm(plain.coef_)
    in_fit = np.linalg.norm(robust.predict(X) - plain.predict(X)) / np.linalg.norm(plain.predict(X))
    pics = (model.path_.query("chosen")["criterion"].item() for model in (chosen, robust))
    lines = {
        "rank by PIC": (chosen.rank_, 5),
        "outliers by PIC": (flagged(chosen), [3, 52]),
        "two outliers at rank 5": (flagged(robust), [3, 52]),
        "PIC of those two fits": ("{:.3f}, {:.3f}".format(*pics), ""),
        "change in B": (f"{in_b:.1%}", "50%"),
        "change in XB": (f"{in_fit:.1%}", "26%"),
        "first three, equal cutoffs": (first_three(X, Y, adaptive=False), [3, 27, 52]),
        "first three, adaptive cutoffs": (first_three(X, Y, adaptive=True), [3, 27, 52]),
    }
    pathways = pd.read_csv(folder / "arabidopsis_pathways.csv", index_col="gene")["pathway"]
    shares = 100 * in_sample_findings(robust, Y).groupby(pathways).mean()
    for name, published in SIGNIFICANT.items():
        lines[f"% significant, {name}"] = "/".join(f"{share:.0f}" for share in shares.loc[name]), published
    return pd.DataFrame(lines.values(), list(lines), ["ours", "published"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    print(reproduce(parser.parse_args().folder).to_string())
