"""The precision-coverage curve as a picture."""

import io

import pandas as pd

from denovo_spark.evaluation.matching import RULES


def curve_png(curve: pd.DataFrame) -> bytes:
    # matplotlib takes a second to import, which only this job should pay.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5, 4), layout="constrained")
    axes = figure.add_subplot(xlim=(0, 1), ylim=(0, 1.02), xlabel="coverage", ylabel="peptide precision")
    for rule in RULES:
        axes.plot(curve["coverage"], curve[f"{rule.name}_precision"], label=f"{rule.name} rule")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower left")
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130)
    return picture.getvalue()
