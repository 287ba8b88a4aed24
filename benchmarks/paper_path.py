"""The paper's own timing case: n = m = 100, p = 1200, 100 thresholds by 10 ranks, "about 40 seconds".

OPENBLAS_NUM_THREADS=1 python benchmarks/paper_path.py
"""

import time
import timeit

import numpy as np

from r4ts import RobustRRR


def main() -> None:
    rng = np.random.default_rng(0)
    for inner, ridge in ((10, 0.0), (100, 100.0)):
        X = rng.standard_normal((100, inner)) @ rng.standard_normal((inner, 1200)) / np.sqrt(inner)
        Y = X @ rng.standard_normal((1200, 3)) @ rng.standard_normal((3, 100)) / np.sqrt(1200)
        Y += rng.standard_normal(Y.shape)
        Y[:10] += 4 * rng.standard_normal((10, 100))
        for full in (True, False):
            model = RobustRRR(rank=range(1, 11), ridge=ridge, full_path=full, fit_intercept=False)
            times = timeit.repeat(lambda: model.fit(X, Y), timer=time.process_time, number=1, repeat=5)  # noqa: B023
            print(
                f"X of rank {inner}, ridge {ridge:g}, full_path={full}: {np.median(times):.2f} s for "
                f"{len(model.path_)} fits; rank {model.rank_} (true 3), "
                f"{model.outliers_.any(axis=1).sum()} outliers (true 10)"
            )


if __name__ == "__main__":
    main()
