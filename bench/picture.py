"""Draws the README's picture from a result folder of the ship: picture.py FOLDER OUT.png"""

import sys

import matplotlib.figure
import numpy as np

import deepcgs


def main(folder: str, picture: str) -> None:
    run = deepcgs.read_results(folder).trajectory(0)
    figure = matplotlib.figure.Figure(figsize=(8, 4.4), layout="constrained")
    heading, rudder, speed = figure.subplots(3, sharex=True, height_ratios=(2, 1, 1))
    heading.plot(run["t"], run["psi"], linewidth=2.5, label="ship")
    heading.plot(run["t"], run["ref_psi"], "k--", linewidth=1, label="reference")
    heading.set(ylabel="Heading, rad", title="The paper's ship coasts through five regions")
    heading.legend(loc="upper right")
    rudder.plot(run["t"], run["delta"], linewidth=0.8)
    rudder.set(ylabel="Rudder, rad")
    speed.plot(run["t"], run["U"])
    speed.set(ylabel="Speed, m/s", xlabel="Seconds; dotted lines mark the switches")
    for axes in (heading, rudder, speed):
        for time in run["t"][1:][np.diff(run["region"]) != 0]:
            axes.axvline(time, color="grey", linestyle=":", linewidth=1)
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
