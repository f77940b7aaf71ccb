import html
import re
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import deepcgs

fmpy = pytest.importorskip("fmpy")

VARIABLES = [
    ("inflow", 'causality="input"', 0),
    ("level", 'causality="output" initial="exact"', 1),
    ("valve.gain", 'causality="parameter" variability="fixed"', 1),
    ("outflow", 'causality="parameter" variability="fixed"', 0.5),
]
FORMS = {
    2: '<ScalarVariable name="{}" valueReference="{}" {}><Real start="{}"/></ScalarVariable>',
    3: '<Float64 name="{}" valueReference="{}" {} start="{}"/>',
}


def build_fmu(folder, version=2, shared=False, platform=None):
    source, library = Path(__file__).with_name("fmu") / "tank.c", folder / "tank.so"
    flags = ["-DSHARED_STATE"] * shared
    # An FMU must export every function of the interface, but most of them may return an error.
    headers = Path(fmpy.__file__).with_name("c-code").glob("fmi[23]Functions.h")
    names = {n for h in headers for n in re.findall(r"FMI[23]_Export \w+\s+(\w+);", h.read_text())}
    unused = [name for name in names if f"{name}(" not in source.read_text()]
    (folder / "rest.c").write_text("".join(f"int {name}() {{ return 3; }}\n" for name in unused))
    sources = [source, folder / "rest.c"]
    subprocess.run(["cc", "-shared", "-fPIC", *flags, *sources, "-lm", "-o", library], check=True)
    variables = "".join(
        FORMS[version].format(n, k, kind, s) for k, (n, kind, s) in enumerate(VARIABLES)
    )
    token = {2: "guid", 3: "instantiationToken"}[version]
    output = {2: '<Outputs><Unknown index="2"/></Outputs>', 3: '<Output valueReference="1"/>'}
    description = f"""<fmiModelDescription fmiVersion="{version}.0" modelName="tank" {token}="1">
      <CoSimulation modelIdentifier="tank"
                    canBeInstantiatedOnlyOncePerProcess="{str(shared).lower()}"/>
      <ModelVariables>{variables}</ModelVariables>
      <ModelStructure>{output[version]}</ModelStructure></fmiModelDescription>"""
    platform = platform or {2: "linux64", 3: "x86_64-linux"}[version]
    with zipfile.ZipFile(folder / "tank.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", description)
        archive.write(library, f"binaries/{platform}/tank.{'dll' if 'win' in platform else 'so'}")
    return folder / "tank.fmu"


def tank(x, u):
    for _ in range(50):
        x = np.maximum(x + 0.01 * (u - 0.5 * np.sqrt(x)), 0)
    return x


STUDY = """
plant = { model = "fmu", file = "tank.fmu", sample_time = 0.5 }
data = { samples = 120, hold = 2 }
scenario = { duration = 30, initial_input = 0.5, reference = { level = 1.3 } }
monte_carlo = { runs = 10, plant = { "valve.gain" = { min = 0.8, max = 1.2 } } }
[controller]
t_ini = 2
horizon = 8
regulariser = "causal"
standardise = true
offset_free = true
offset_gain = 0.3
S = 0.1
u_min = 0
u_max = 1
"""


@pytest.mark.parametrize(("version", "shared"), [(2, False), (3, False), (2, True)])
def test_loops_on_a_unit_are_those_on_its_equations(tmp_path, version, shared):
    plant = deepcgs.Plant.from_fmu(build_fmu(tmp_path, version, shared), 0.5)
    assert plant.parameters == {"level": 1, "valve.gain": 1, "outflow": 0.5}
    u, y = deepcgs.record(plant, None, 0, 1, 200, hold=3, sensor_noise=0.002)
    controller = deepcgs.design(u, y, u_min=0, u_max=1, regions=1)
    loop = {"reference": 1.3, "steps": 40, "loops": 3, "sensor_noise": 0.002}
    found = deepcgs.simulate(plant, controller, None, **loop)
    np.testing.assert_allclose(found.y, deepcgs.simulate(tank, controller, 1, **loop).y, atol=1e-9)
    np.testing.assert_allclose(found.y[:, -1], 1.3, atol=0.02)


def test_a_study_draws_a_parameter_and_its_report_replays_a_run(tmp_path, monkeypatch):
    build_fmu(tmp_path)
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(STUDY)
    results = deepcgs.run_study("study.toml", "out", threads=2)
    gains = results.summary["drawn.plant.valve.gain"]
    steady = [results.trajectory(run)["inflow"][-1] for run in range(10)]
    assert np.ptp(gains) > 0.1
    np.testing.assert_allclose(steady * gains, 0.5 * np.sqrt(1.3), rtol=0.01)

    command = re.search(
        r"python3 (-m deepcgs run[^<]*--replay (\d+)[^<]*)", results.report.read_text()
    )
    subprocess.run([sys.executable, *shlex.split(html.unescape(command[1]))], cwd="out", check=True)
    replayed = deepcgs.read_results(f"out/replay-{command[2]}")
    assert replayed.summary["rmse"][0] == results.summary["rmse"][int(command[2])]

    build_fmu(tmp_path, version=3)
    with pytest.raises(deepcgs.InputError, match="tank.fmu"):
        deepcgs.run_study("study.toml", "out", resume=True)


def test_an_instance_that_fails_ends_its_own_run_only(tmp_path):
    build_fmu(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY)
    law = {"monte_carlo.plant": {"valve.gain": {"min": -1, "max": 1}}}
    runs = deepcgs.run_study(tmp_path / "study.toml", tmp_path / "out", overrides=law).summary
    np.testing.assert_array_equal(runs["status"] == "ok", runs["drawn.plant.valve.gain"] > 0)
    assert set(runs["status"]) == {"ok", "diverged"}


def test_a_unit_that_will_not_do_is_named(tmp_path):
    (tmp_path / "text.fmu").write_text("no archive")
    for path in (tmp_path / "text.fmu", tmp_path / "absent.fmu"):
        with pytest.raises(deepcgs.InputError, match=path.name):
            deepcgs.Plant.from_fmu(path, 1)
    with pytest.raises(deepcgs.InputError, match="no real output 'height'; it has level"):
        deepcgs.Plant.from_fmu(build_fmu(tmp_path), 1, outputs=["height"])
    with pytest.raises(deepcgs.InputError, match="only for win64"):
        deepcgs.Plant.from_fmu(build_fmu(tmp_path, platform="win64"), 1)


def test_nothing_is_called_after_a_fatal_status(tmp_path):
    """The FMU aborts the process if it receives any call after that status."""
    plant = deepcgs.Plant.from_fmu(build_fmu(tmp_path), 0.5)
    for _ in range(2):
        with pytest.raises(deepcgs.InputError, match="Fatal"):
            deepcgs.simulate(plant, lambda u, y, reference: [1, -1e6, 1], None, 0, 3, loops=3)
    assert deepcgs.record(deepcgs.Plant.from_fmu(build_fmu(tmp_path), 0.5), None, 0, 1, 3)[1].all()


def test_instances_that_must_be_alone_each_have_a_process(tmp_path):
    """Even copies of this unit's library would share one state."""
    plant = deepcgs.Plant.from_fmu(build_fmu(tmp_path, shared=True), 0.5)
    loop = {"reference": 0, "steps": 5, "loops": 3}
    found, expected = (
        deepcgs.simulate(own, lambda u, y, reference: [0.1, 0.5, 0.9], start, **loop).y
        for own, start in ((plant, None), (tank, 1))
    )
    np.testing.assert_allclose(found, expected, atol=1e-9)
