"""Checks the probability distributions and the sampling methods against SciPy."""

import numpy as np
import pytest
from scipy import stats
from verifying import study_of, summary_of

import deepcgs

LAWS = {
    "a": ({"std": 1, "min": 0}, 1, stats.truncnorm(-1, np.inf, 1)),
    "b": ({"std": 1, "min": 9, "max": 10}, 0, stats.truncnorm(9, 10)),
    "c": ({"log_std": 0.5}, 10, stats.lognorm(0.5, scale=10)),
    "d": ({"min": 2, "max": 5}, 0, stats.uniform(2, 3)),
}


def draws(folder, laws, nominal=None, **keys):
    study = study_of(" + ".join(laws), laws, nominal=nominal)
    study["monte_carlo"] |= keys
    summary = summary_of(study, folder)
    return np.array([summary[f"drawn.plant.{name}"] for name in laws])


@pytest.mark.parametrize("sampling", ["random", "sobol", "lhs"])
def test_laws_have_their_distributions(tmp_path, sampling):
    laws = {name: law for name, (law, _, _) in LAWS.items()}
    laws |= {"n": {"log_std": 0.5, "min": -12}, "m": {"choice": [3, 1, 1, 2]}}
    nominal = {name: value for name, (_, value, _) in LAWS.items()} | {"n": -10}
    *values, negative, chosen = draws(tmp_path, laws, nominal, sampling=sampling, runs=1024)
    shares = [law.cdf(own) for own, (_, _, law) in zip(values, LAWS.values(), strict=True)]
    shares.append(LAWS["c"][2].cdf(-negative) / LAWS["c"][2].cdf(12))
    for own in shares:
        assert stats.kstest(own, "uniform").pvalue > 1e-3
        assert (len(set(np.floor(1024 * own))) == 1024) == (sampling != "random")
    assert np.abs(np.corrcoef(shares) - np.eye(5)).max() < 0.12
    assert np.bincount(chosen.astype(int)) / 1024 == pytest.approx([0, 0.5, 0.25, 0.25], abs=0.05)
    if sampling == "sobol":
        assert len({(int(32 * x), int(32 * y)) for x, y in zip(*shares[:2], strict=True)}) == 1024


def test_correlations_are_those_of_the_copula_and_leave_other_draws_alone(tmp_path):
    laws = {"a": {"log_std": 1}, "b": {"min": 0, "max": 1}, "c": {"min": 0, "max": 1}}
    laws |= {"d": {"std": 1}, "e": {"std": 2}}
    pairs = [["plant.a", "plant.b", 0.7], ["plant.e", "plant.d", -1]]
    a, b, c, d, e = draws(tmp_path, laws, {"a": 1}, runs=8000, correlations=pairs)
    assert stats.spearmanr(a, b).statistic == pytest.approx(0.683, abs=0.02)
    np.testing.assert_allclose(e, -2 * d, atol=1e-4)
    np.testing.assert_array_equal(c, draws(tmp_path / "alone", laws, {"a": 1}, runs=8000)[2])


def test_a_file_gives_its_values_and_a_summary_is_such_a_file(tmp_path):
    file = tmp_path / "draws.csv"
    file.write_text(",plant.a,actuators.u.gain\n0,0.5,1\n1,0.25,2\n2,-1e-3,3\n")
    study = study_of("a + b", {"a": {"std": 9}, "b": {"std": 1}})
    study["monte_carlo"]["draws"] = file
    first = summary_of(study, tmp_path)
    assert list(first["drawn.actuators.u.gain"]) == [1, 2, 3]
    np.testing.assert_array_equal(first["f"], np.array([0.5, 0.25, -1e-3]) + first["drawn.plant.b"])
    study["monte_carlo"] = {"draws": tmp_path / "out/summary.csv", "seed": 5}
    np.testing.assert_array_equal(summary_of(study, tmp_path / "again")["f"], first["f"])


def test_sobol_points_ask_for_a_power_of_two(tmp_path):
    with pytest.warns(deepcgs.DeepcWarning, match="1024 runs are better than 1000"):
        assert np.isfinite(draws(tmp_path, {"a": {"std": 1}}, sampling="sobol", runs=1000)).all()


THREE = [("a", "b"), ("a", "c"), ("b", "c")]


@pytest.mark.parametrize(
    "keys, text, message",
    [
        (
            {"correlations": [[f"plant.{i}", f"plant.{j}", -0.51] for i, j in THREE]},
            "",
            "not positive definite",
        ),
        ({"correlations": [["plant.a", "plant.bb", 0.5]]}, "", 'did you mean "plant.b"'),
        ({"correlations": [["plant.a", "plant.b", 1.5]]}, "", "from -1 to 1"),
        ({"correlations": ["plant.a", "plant.b", 0.5]}, "", "two names and a number"),
        ({"plant": {"a": {"log_std": 1}}}, "", "about a value of zero"),
        ({"plant": {"a": {"std": 0.1, "max": -30}}}, "", "leaves no probability"),
        ({"plant": {"a": {"std": 1, "choice": [1]}}}, "", "must be {"),
        ({"runs": 3}, "plant.a\n1\n2\n", "is 3, but .* has only 2 rows"),
        ({}, "a\n1\n2\n", 'did you mean "plant.a"'),
        ({}, "plant.a,plant.b\n1,2\n3,\n5,6\n", "line 3: plant.b must be a finite number"),
        ({}, "1,2\n3,4\n", "must have a header"),
    ],
)
def test_faults_are_refused_before_anything_is_written(tmp_path, keys, text, message):
    study = study_of("a + b + c", {name: {"std": 1} for name in "abc"})
    study["monte_carlo"] |= keys
    if text:
        (tmp_path / "draws.csv").write_text(text)
        study["monte_carlo"]["draws"] = tmp_path / "draws.csv"
    with pytest.raises(deepcgs.InputError, match=message):
        summary_of(study, tmp_path)
    assert not (tmp_path / "out").exists()
