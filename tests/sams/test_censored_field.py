import numpy as np
from scipy.stats import multivariate_normal

from openmm_tss.models import simulate
from openmm_tss.models.censored_field import CensoredField, field_correlation
from openmm_tss.sams import SamsCoordinator, SamsOptions
from openmm_tss.tss import analyze, line_graph


def test_the_free_energies_are_the_chance_of_the_censoring():
    field = np.array([[0.4, -1.0], [-1.0, 0.9]])
    means, variances = np.array([-1.0, -0.3, 0.5, 1.0]), np.array([2.0, 1.0, 0.6, 0.5])
    correlation, seen, hidden = field_correlation(2), [0, 3], [1, 2]
    regression = correlation[np.ix_(hidden, seen)] @ np.linalg.inv(correlation[np.ix_(seen, seen)])
    covariance = correlation[np.ix_(hidden, hidden)] - regression @ correlation[np.ix_(seen, hidden)]
    chances = np.array(
        [
            multivariate_normal(mean + regression @ (field.ravel()[seen] - mean), scale * covariance).cdf(
                [0, 0]
            )
            for mean, scale in zip(means, variances, strict=True)
        ]
    )
    coordinator = SamsCoordinator(line_graph(4), SamsOptions(moves_per_update=4), [0], 0)
    model = CensoredField(field, means, variances, np.random.default_rng(0))
    profile = analyze(coordinator, simulate(coordinator, [model], 1500)).profiles["mbar"]
    assert (np.abs(profile.values + np.log(chances / chances[0])) <= 3.5 * profile.errors).all()
    assert profile.errors[-1] < 0.05
