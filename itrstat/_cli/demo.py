"""Two analyses that show the main job."""

from argparse import Namespace
from pathlib import Path

import itrstat
from itrstat._base.errors import InputError
from itrstat._cli.outputs import save_figure

BIRTHWEIGHT = "bweight ~ mage + alcohol + deadkids + medu + fedu + nprenatal + monthslb + mrace + fbaby"


def run_demo(arguments: Namespace) -> None:
    folder = Path(arguments.out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Choose another with --out.") from error

    print("1. A simulated study of 1,000 patients with a U-shaped effect.")
    print("The truth: index = x1 + x2 - x3 + x4, effect = index^2 - 2, roots at -1.41 and 1.41.\n")
    x, a, y = itrstat.simulate.design(6).sample(1000)
    show(itrstat.fit_arrays(x, a.astype(int), y), folder / "u-shaped.png")

    print("\n2. Not smoking and birth weight, in the paper's 1,394 unmarried mothers.\n", flush=True)
    mothers = itrstat.datasets.birthweight(arguments.data)
    fit = itrstat.fit(BIRTHWEIGHT, mothers, treatment="mbsmoke", treated="nonsmoker")
    show(fit, folder / "birthweight.png")
    fit.report(folder / "birthweight.html")
    print(f"The report for a clinician is in {folder / 'birthweight.html'}")


def show(fit: itrstat.Fit, image: Path) -> None:
    print(fit.summary())
    save_figure(fit.plot(), image)
    print(f"\nThe curve is in {image}", flush=True)
