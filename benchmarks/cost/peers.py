"""Times one peer's update and interval, in the peers' own environment. Prints CPU seconds a reading.

Standard input is JSON: histories and one live unit, as ages in typical lives and wear that fails at 1.
"""

import json
import sys
import time
import warnings

import numpy as np

SHIFT = 2.0  # keeps the logarithm of wear positive


def surpyval(histories, ages, wear):
    from surpyval.degradation import DegradationAnalysis

    x, y = (np.concatenate([history[column] for history in histories]) for column in (0, 1))
    unit = np.repeat(np.arange(len(histories)), [len(history[0]) for history in histories])
    model = DegradationAnalysis.fit(x, y, unit, threshold=1.0, path="linear")  # its cheapest: conjugate
    return lambda i: model.predict_rul(ages[: i + 1], wear[: i + 1], alpha_ci=0.1)


def exponential(_, ages, wear):
    from exponential_degradation import ExponentialDegradationModel

    model = ExponentialDegradationModel(threshold=np.log(1 + SHIFT))

    def step(i):
        model.update(np.log(wear[i] + SHIFT), ages[i])
        model.predict_rul(confidence_level=0.9)

    return step


def progpy(_, ages, wear):
    from progpy import PrognosticsModel
    from progpy.predictors import UnscentedTransformPredictor
    from progpy.state_estimators import UnscentedKalmanFilter
    from progpy.uncertain_data import MultivariateNormalDist

    class Line(PrognosticsModel):
        inputs, states, outputs, events = [], ["wear", "rate"], ["wear"], ["worn"]

        def dx(self, x, u):
            return self.StateContainer({"wear": x["rate"], "rate": 0.0})

        def output(self, x):
            return self.OutputContainer({"wear": x["wear"]})

        def event_state(self, x):
            return {"worn": 1 - x["wear"]}

    model = Line(process_noise=0, measurement_noise=0)
    start = MultivariateNormalDist(model.states, np.array([0.0, 1.0]), np.diag([1e-3, 1e-2]))
    tracker = UnscentedKalmanFilter(model, start, Q=np.eye(2) * 1e-6, R=np.eye(1))
    predictor = UnscentedTransformPredictor(model, Q=np.eye(2) * 1e-6)

    def step(i):
        tracker.estimate(ages[i] + 1e-3, model.InputContainer({}), model.OutputContainer({"wear": wear[i]}))
        predictor.predict(tracker.x, dt=0.05, horizon=3.0)  # a coarse step, which favours it

    return step


def river(_, ages, wear):
    from river.linear_model import BayesianLinearRegression

    model, ages, wear = BayesianLinearRegression(), ages.tolist(), wear.tolist()

    def step(i):
        features = {"one": 1.0, "age": ages[i]}
        model.learn_one(features, wear[i])
        model.predict_dist_one(features)

    return step


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    data, rounds = json.load(sys.stdin), []
    for _ in range(5):
        step = globals()[sys.argv[1]](data["histories"], *np.array(data["unit"]))
        step(0)
        began = time.process_time()
        for i in range(1, len(data["unit"][0])):
            step(i)
        rounds.append((time.process_time() - began) / i)
    print(min(rounds))
