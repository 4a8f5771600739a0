"""Reweighting and Huber's loss, beside basis pursuit, MCP, abess and scikit-learn's robust models.

python benchmarks/options.py [data folder] [--parts outliers ...]
"""

from functools import partial

import numpy as np
from common import (
    load_regression,
    milliseconds,
    print_table,
    quietly,
    relative_error,
    run_parts,
    timed,
    times_in_turn,
)
from sklearn.linear_model import HuberRegressor, QuantileRegressor
from sklearn.metrics import mean_absolute_error, median_absolute_error, r2_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV
from sklearn_wrask.datasets import make_sparse_system

plain = partial(SparseKaczmarzRegressor, random_state=0)
huber = partial(plain, loss="huber")


def beyond_the_limit(_, trials=50):
    plain(reweight=True).fit(*make_sparse_system((200, 800), 70, random_state=trials)[:2])
    rows = []
    for k in (50, 60, 70, 80, 90):
        results = []
        for seed in range(trials):
            X, y, w = make_sparse_system((200, 800), k, random_state=seed)
            fits = [timed(plain(reweight=on).fit, X, y) for on in (False, True)]
            results.append([(s, relative_error(fit.coef_, w) < 1e-6) for s, fit in fits])
        seconds, found = np.transpose(results)
        ratios, lost = seconds[1] / seconds[0], (found[0] > found[1]).sum()
        times = f"{seconds[1].sum() / seconds[0].sum():.1f}×", f"{ratios.max():.0f}×"
        rows.append([k, *found.sum(axis=1).astype(int), lost, *times])
    header = ["non-zeros", "plain", "reweight=True", "lost", "time", "at worst"]
    print_table(f"Recovered of {trials}, on 200×800", header, rows)


def tuned_mcp(X, y):
    from skglm import MCPRegression

    alphas = np.abs(X.T @ (y - y.mean())).max() / len(y) * np.geomspace(1, 1e-3, 25)
    return GridSearchCV(MCPRegression(), {"alpha": alphas}).fit(X, y).best_estimator_


def noisy_reweighting(_, trials=10):
    import abess

    fitters = {
        "plain": plain().fit,
        "reweight=True": plain(reweight=True).fit,
        "MCP, tuned by CV": partial(quietly, tuned_mcp),
        "abess": lambda X, y: quietly(abess.LinearRegression().fit, X, y),
    }
    rows = []
    for shape, k, noise in [
        ((200, 800), 20, 0.05),
        ((200, 800), 40, 0.02),
        ((200, 400), 10, 0.5),
        ((1000, 200), 20, 0.5),
    ]:
        systems = [make_sparse_system(shape, k, noise=noise, random_state=s) for s in range(trials)]
        rows.append([f"{shape[0]}×{shape[1]}, k={k}, noise {noise:.0%}"])
        for fit in fitters.values():
            coefs = [(fit(X, y).coef_, w) for X, y, w in systems]
            error, size = np.mean([(relative_error(c, w), (c != 0).sum()) for c, w in coefs], 0)
            rows[-1].append(f"{error:.3f} ({size:.0f})")
    print_table(f"Mean error (and support) of {trials}", ["case", *fitters], rows)


def corrupted(y, share, seed):
    """Return y with errors ten times its own size on this share of the rows."""
    rng, y = np.random.default_rng(seed + 1000), y.copy()
    rows = rng.choice(len(y), int(share * len(y)), replace=False)
    y[rows] += 10 * y.std() * rng.standard_normal(len(rows))
    return y


def outliers(_, trials=20):
    rows = []
    for shape, k in [((400, 800), 20), ((200, 800), 10), ((2000, 200), 20)]:
        for share in (0.0, 0.1, 0.2):
            n_exact, ratios = 0, []
            for seed in range(trials):
                X, y, w = make_sparse_system(shape, k, random_state=seed)
                fit = huber().fit(X, wrong := corrupted(y, share, seed))
                is_marked = np.array_equal(fit.outliers_, wrong != y)
                n_exact += is_marked and relative_error(fit.coef_, w) < 1e-6
                X, y, w = make_sparse_system(shape, k, noise=0.05, random_state=seed)
                fits = huber().fit(X, corrupted(y, share, seed)), plain().fit(X, y)
                ratios.append(np.divide(*(relative_error(fit.coef_, w) for fit in fits)))
            case = f"{shape[0]}×{shape[1]}, k={k}"
            rows.append(
                [case, f"{share:.0%}", n_exact, f"{np.median(ratios):.2f}", f"{max(ratios):.2f}"]
            )
    header = ["case", "corrupt", "exact", "with 5% noise: median", "worst"]
    print_table(f"Of {trials} trials; errors over the plain fit's on clean data", header, rows)

    X, y, w = make_sparse_system((400, 800), 20, random_state=0)
    y, models = corrupted(y, 0.1, 0), [huber(), QuantileRegressor(alpha=0.025)]
    errors = [f"{relative_error(model.fit(X, y).coef_, w):.0e}" for model in models]
    seconds = times_in_turn([partial(model.fit, X, y) for model in models], 3)
    rows = [["ms", *map(milliseconds, seconds)], ["error", *errors]]
    print_table("400×800, 10% corrupt", ["", "ours", "QuantileRegressor"], rows)


def real_outliers(folder):
    models = {
        "plain": plain(),
        'loss="huber"': huber(),
        "the same, CV": SparseKaczmarzRegressorCV(loss="huber", random_state=0),
        "HuberRegressor": HuberRegressor(max_iter=1000),
    }
    rows = []
    for name in ("topgear", "california") if folder else ():
        X, y = load_regression(folder, name)
        for label, model in models.items():
            predict = partial(cross_val_predict, make_pipeline(StandardScaler(), model), X, y)
            predict = partial(quietly, predict) if label == "HuberRegressor" else predict
            held_out = predict(cv=KFold(5, shuffle=True, random_state=0))
            errors = mean_absolute_error(y, held_out), median_absolute_error(y, held_out)
            rows.append(
                [name, label, f"{r2_score(y, held_out):.3f}", *(f"{e:,.5g}" for e in errors)]
            )
    print_table("Over five folds", ["data", "model", "R²", "mean error", "median error"], rows)


def noisy_cases(folder):
    for shape, k, noise in [
        ((100, 100), 5, 0.5),
        ((200, 800), 20, 0.05),
        ((500, 2000), 20, 0.1),
        ((500, 2000), 50, 0.2),
        ((500, 2000), 70, 0.3),
        ((2000, 200), 20, 0.3),
        ((20000, 300), 50, 0.3),
    ]:
        X, y, _ = make_sparse_system(shape, k, noise=noise, random_state=0)
        yield f"{shape[0]}×{shape[1]}, k={k}, noise {noise:.0%}", X, y
    for name in ("riboflavin", "solubility", "ames") if folder else ():
        X, y = load_regression(folder, name)
        yield name, StandardScaler().fit_transform(X), y


def noisy_times(folder):
    rows = []
    for case, X, y in noisy_cases(folder):
        wrong = corrupted(y, 0.1, 0)
        fits = [(plain(), y), (huber(), y), (huber(), wrong), (plain(reweight=True), y)]
        fits.append((huber(reweight=True), wrong))
        base, *others = times_in_turn([partial(model.fit, X, v) for model, v in fits], 3)
        rows.append([case, milliseconds(base), *(f"{each / base:.1f}×" for each in others)])
    header = ["case", "plain, ms", "Huber", "Huber, corrupt", "reweight", "both, corrupt"]
    print_table("Time over the plain fit's; a tenth of the rows may be corrupt", header, rows)


def heavy_tails(_):
    ratios = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((100_000, 20))
        y = X @ rng.standard_normal(20) + rng.standard_t(2, len(X))
        fits = [partial(model.fit, X, y) for model in (huber(), HuberRegressor())]
        ours, theirs = times_in_turn(fits, 5)
        ratios.append(ours / theirs)
    row = [f"{ratio:.2f}" for ratio in np.quantile(ratios, [0, 0.5, 1])]
    title = "Time over HuberRegressor's on 100000×20, with Student's t noise"
    print_table(title, ["least", "median", "most"], [row])


if __name__ == "__main__":
    parts = beyond_the_limit, noisy_reweighting, outliers, real_outliers, noisy_times, heavy_tails
    run_parts(__doc__, parts, "skglm", "abess")
