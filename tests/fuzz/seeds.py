"""Writes the files that the fuzzers start from: seeds.py FOLDER"""

import gzip
import shutil
import sys
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse

STAMPS = [
    "2026-03-24T12:4{}:00.5+01:00",
    "24/03/2026 12:4{}",
    "3/4/26 1:4{}:00 PM EST",
    "Tue Mar 24 12:4{}:00 2026",
    "24-Mar-2026 12:4{}:00:250",
    "03.04.2026,23:5{}:00",
    "20260324T124{}00Z",
    "0 days 00:00:0{}",
    "PT1H{}.5S",
    "59:5{}.5",
]
TEXTS = [
    'Title\n"t","y",z,\n0,1.5,\n1,-2e3,NaN\n\n2,"1,234.5",7\nTotal,1,2\n',
    "\ufefft;y\r\n2026-01-05 10:00:00;1,5\r\n;;\r\n2026-01-05 10:00:01;2,5\r\n",
    ",0,1\n0,1,2\n1,3,4\n",
    '"u" "y"\n"1" 2 3\n"2" 4 5\n',
    "10:00:00.0 -> u:1,y:2\n10:00:00.5 -> u:3,y:4 C\n",
    "[10:00:00] 1,2\n[10:00:01] 3,4\n",
    "X,y,Start,Increment,\nSequence,Volt,0,0.5\n0,1,\n1,2,\n",
    "LabVIEW Measurement\t\nX0\t0\nDelta_X\t1\n***End_of_Header***\nX_Value\ty\n\t1\n\t2\n",
]
EQUATIONS = '''[plant]
model = "equations"
inputs = ["u-1"]
outputs = ["y"]
parameters = { k = 2 }
equations = """
der(x) = -k * x^2 + delay(u-1, 0.1 * k) * (1 < t <= 2 ? sin(z) : max(x, 0, 1e-3))  # A comment.
next(z) = not z and mod(t, 2) != 1 || y ** -0.5; y = atan2(x, pi) + smoothstep(step(t - 1))
"""
'''


def write(folder, name, content):
    (folder / name).write_bytes(content)


def main(root):
    folders = {name: root / name for name in ("text", "stamps", "mat", "study")}
    for folder in folders.values():
        folder.mkdir(parents=True, exist_ok=True)
    for k, text in enumerate(TEXTS):
        write(folders["text"], str(k), text.encode())
    write(folders["text"], "wide", TEXTS[0].encode("utf-16"))
    write(folders["text"], "gzip", gzip.compress(TEXTS[0].encode()))
    for k, stamp in enumerate(STAMPS):
        rows = "".join(f"{stamp.format(row)},{row}\n" for row in range(3))
        write(folders["stamps"], str(k), rows.encode())
    time = np.arange(3.0)
    signals = np.array([(time, "y"), (np.ones((1, 2, 3)), "z")], [("values", "O"), ("label", "O")])
    plain = {"t": time, "y": np.ones((3, 2), np.int16), "c": 1j * time, "word": "text"}
    nested = {"s": {"time": time, "signals": signals}, "cells": np.array([time, "a"], object)}
    modelica = {
        "Aclass": ["Atrajectory", "1.1", "", "binNormal"],
        "name": ["Time", "y"],
        "dataInfo": np.array([[0, 1], [2, -2]]),
        "data_2": np.c_[time, time],
    }
    for name, variables, options in (
        ("plain", plain | {"sparse": scipy.sparse.eye(2, format="csc")}, {}),
        ("nested", nested, {}),
        ("packed", nested, {"do_compression": True}),
        ("old", plain, {"format": "4"}),
        ("modelica", modelica, {"format": "4"}),
    ):
        scipy.io.savemat(folders["mat"] / f"{name}.mat", variables, **options)
    for study in (Path(__file__).parents[2] / "examples").glob("*.toml"):
        shutil.copy(study, folders["study"])
    write(folders["study"], "equations", EQUATIONS.encode())
    shutil.copy(Path(__file__).parents[2] / "examples/four-tanks/study.toml", folders["study"])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
