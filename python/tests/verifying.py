"""Studies whose metrics are known functions of their draws."""

import deepcgs

PI = 3.141592653589793


def study_of(formula, laws, *, requirement=None, nominal=None, **verify):
    """Returns a study of a single step, whose metric f is the formula."""
    study = {
        "plant": {
            "model": "equations",
            "sample_time": 1,
            "inputs": ["u"],
            "outputs": ["x"],
            "parameters": dict.fromkeys(laws, 0.0) | (nominal or {}),
            "equations": f"next(x) = 0.5 * x + u\ng = {formula}",
        },
        "data": {"samples": 40},
        "controller": {"method": "arx", "t_ini": 1, "horizon": 2, "u_min": -1, "u_max": 1},
        "scenario": {"duration": 1, "reference": {"x": 0}, "keep_trajectories": 0},
        "monte_carlo": {"plant": laws},
        "metrics": {"f": {"final": "g"}},
        "verify": verify,
    }
    if requirement:
        study["requirements"] = {"r": requirement}
    return study


def verify(study, folder, **options):
    return deepcgs.verify(study, folder / "out", backend="cpu", **options)


def summary_of(study, folder, **options):
    return deepcgs.run_study(study, folder / "out", backend="cpu", **options).summary
