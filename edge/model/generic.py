"""A prior for a fleet with no history."""

from edge.model.prior import Direction, Polynomial, Prior, Scale


def generic_prior(
    threshold: float, expected_life: float, direction: Direction | None = None, time_unit: str | None = None
) -> Prior:
    """A prior from a failure threshold and a guess at the life. Its intervals are wide."""
    return Prior(
        method="generic",
        time_unit=time_unit,
        life=expected_life,
        longest_life=3 * expected_life,
        gap=expected_life / 20,
        scale=Scale(start=None, end=threshold, is_threshold=True, direction=direction),
        polynomial=Polynomial(
            powers=[0, 1],
            mean=[0.0, 1.0],
            covariance=[[0.01, 0.0], [0.0, 0.25]],
            noise_variance=0.04,
            samples_per_life=10.0,
            forgetting=2,
        ),
        onset_rise=0.06,
    )
