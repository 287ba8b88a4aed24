"""Robust reduced-rank regression on data with no dates: find the rank and the bad rows at once.

Run `python examples/robust_regression.py`. It needs matplotlib, and writes regression.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import r4ts

rng = np.random.default_rng(0)
X = rng.standard_normal((100, 12))
B = rng.standard_normal((12, 3)) @ rng.standard_normal((3, 8))  # of rank 3
Y = X @ B + rng.standard_normal((100, 8))
Y[[7, 23, 42, 61, 88]] += 10 * rng.standard_normal((5, 8))

robust = r4ts.RobustRRR(full_path=True).fit(X, Y)
plain = r4ts.RobustRRR(rank=3, n_outliers=0).fit(X, Y)

print("Rank:", robust.rank_)
print("Outlying rows:", np.flatnonzero(robust.outliers_.any(axis=1)).tolist())
for name, model in (("robust", robust), ("plain", plain)):
    error = np.linalg.norm(model.coef_.to_numpy().T - B) / np.linalg.norm(B)
    print(f"Error in the coefficients, {name}: {error:.1%}")

figure, axes = plt.subplots(1, 3, figsize=(17, 5), layout="constrained")
r4ts.plot.detection_path(robust, X, Y, ax=axes[0])
r4ts.plot.criterion(robust, ax=axes[1])
r4ts.plot.loadings(robust, ax=axes[2])
figure.savefig("regression.png")
