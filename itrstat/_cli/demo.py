"""Two analyses that show the main job."""

import warnings
from argparse import Namespace
from pathlib import Path

import itrstat
from itrstat._base.display import wrap
from itrstat._base.errors import InputError
from itrstat._cli.outputs import save_figure

BIRTHWEIGHT = "bweight ~ mage + alcohol + deadkids + medu + fedu + nprenatal + monthslb + mrace + fbaby"
LABELS = {"bweight": ("birth weight", "g")}
PLAINLY = {
    "shown": "On patients that it had not seen, that beat treating everyone and treating nobody.",
    "likely": "Choosing person by person is probably better than one choice for all, but that is not proven.",
    "one arm": "There is no sign that anyone is an exception, so the advice is the same for all.",
    "unclear": "The study cannot say who gains and who does not.",
}


def run_demo(arguments: Namespace) -> None:
    folder = Path(arguments.out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Choose another with --out.") from error

    print("1. A simulated study of 1,000 patients with a U-shaped effect.")
    print("The truth: index = x1 + x2 - x3 + x4, effect = index^2 - 2, roots at -1.41 and 1.41.\n")
    x, a, y = itrstat.simulate.design(6).sample(1000)
    simulated = itrstat.fit_arrays(x, a.astype(int), y)
    show(simulated, folder / "u-shaped")

    print(
        "\n2. Not smoking and birth weight, in the paper's 1,394 unmarried mothers, by its model of one index.\n",
        flush=True,
    )
    mothers = itrstat.datasets.birthweight(arguments.data)
    with warnings.catch_warnings(action="ignore", category=itrstat.ItrstatWarning):  # the summary repeats them
        real = itrstat.fit(
            BIRTHWEIGHT, mothers, treatment="mbsmoke", treated="nonsmoker", shared_index=True, labels=LABELS
        )
        show(real, folder / "birthweight")
    print("\nIn short\n--------", *map(wrap, in_short(simulated, real)), sep="\n")
    print(f"Next, open {folder / 'u-shaped.html'} or {folder / 'birthweight.html'} in a browser.")


def show(fit: itrstat.Fit, stem: Path) -> None:
    print(fit.summary())
    save_figure(fit.plot(), stem.with_suffix(".png"))
    fit.report(stem.with_suffix(".html"))
    print(f"\nThe plot is in {stem}.png", flush=True)


def in_short(simulated: itrstat.Fit, real: itrstat.Fit) -> list[str]:
    share = itrstat.inference.value(simulated).table["share_treated"].iloc[0]
    grams = itrstat.inference.average_effect(real).table["estimate"].iloc[0]
    return [
        f"1. In the simulated study, the treatment helps some patients and harms others. itrstat would treat "
        f"{share:.0%} of them. {PLAINLY[simulated.summary().grade]}",
        f"2. In the real one, babies of mothers who did not smoke weighed about {grams:.0f} g more, after allowing for "
        f"the measured differences between mothers. {PLAINLY[real.summary().grade]}",
    ]
