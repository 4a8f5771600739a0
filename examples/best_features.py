"""
The best few features of a raw frame
====================================

From a frame with categories to a table of the best four features, and how stable that choice is.

The one-hot columns of a category form a group, which counts as one feature. A resample may lack a
rare level, so a function makes the groups from whatever columns there are.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils import resample

from sklearn_wrask import SparseKaczmarzRegressor

N_FLATS, rng = 300, np.random.default_rng(0)
area = rng.normal(70, 20, N_FLATS)
flats = pd.DataFrame(
    {
        "area": area,
        "rooms": np.round(area / 25 + rng.normal(0, 0.5, N_FLATS)),
        "age": rng.uniform(0, 80, N_FLATS),
        "floor": rng.integers(8, size=N_FLATS),
        "distance": rng.exponential(2, N_FLATS),
        "district": rng.choice(
            ["centre", "north", "south", "island"], N_FLATS, p=[0.3, 0.35, 0.34, 0.01]
        ),
        "heating": rng.choice(["gas", "electric", "wood"], N_FLATS),
        "facing": rng.choice(["east", "west"], N_FLATS),
    }
)
premium = flats["district"].map({"centre": 200, "north": 0, "south": -80, "island": 150})
rent = 9 * area + premium - 2 * flats["age"] + 8 * flats["floor"] - 9 * flats["distance"]
rent += rng.normal(300, 100, N_FLATS)


def original_columns(names):
    return [name.split("_")[0] for name in names]


one_hot = OneHotEncoder(sparse_output=False, handle_unknown="ignore")
encoder = make_column_transformer(
    (StandardScaler(), make_column_selector(dtype_include="number")),
    remainder=one_hot,
    verbose_feature_names_out=False,
).set_output(transform="pandas")
model = make_pipeline(
    encoder, SparseKaczmarzRegressor(max_features=4, feature_groups=original_columns)
)


def chosen(pipeline):
    coefficients = pd.Series(pipeline[-1].coef_, pipeline[-1].feature_names_in_)
    return coefficients[coefficients != 0]


print(chosen(model.fit(flats, rent)).round().to_string())

refits = [clone(model).fit(*resample(flats, rent, random_state=seed)) for seed in range(100)]
choices = [flats.columns.isin(original_columns(chosen(refit).index)) for refit in refits]
shares = pd.DataFrame(choices, columns=flats.columns).mean().sort_values()
figure, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
shares.plot.barh(ax=ax, xlabel="Share of 100 resamples in which it is among the best four")
figure.savefig("best_features.png")
