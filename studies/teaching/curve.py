"""The plot of accuracy against the number of labels given."""

from pathlib import Path

from matplotlib.figure import Figure

from bedside.scoring import Confusion
from studies.teaching.lesson import LABELS_GIVEN, Lesson


def plot_curves(sets: dict[str, list[Lesson]], path: Path) -> None:
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    for axes, label in zip(figure.subplots(1, 2), "VS", strict=True):
        for name, lessons in sets.items():
            totals = [
                sum(scores, Confusion()) for scores in zip(*(each.curve for each in lessons), strict=True)
            ]
            axes.plot(LABELS_GIVEN, [getattr(total, label.lower()).f1 for total in totals], "o-", label=name)
        axes.set(title=f"{label} beats", xlabel="Labels given in each record, at most", ylabel="F1, %")
        axes.set_xticks([given for given in LABELS_GIVEN if given % 4 == 0])
        axes.grid(alpha=0.3)
        axes.legend(loc="lower right")
    figure.savefig(path, dpi=110)
