"""The surrogates' speed, as ratios within one run, and the cost of a large round of kriging.

python benchmarks/surrogates.py

It ends with status 1 if a target is missed.
"""

import sys
import time
import tracemalloc
from importlib.util import find_spec

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from campaign.reliability.kriging import method as kriging
from campaign.reliability.kriging.gaussian_process import Kernel, Process
from campaign.reliability.mls.moving_least_squares import MovingLeastSquares
from campaign.reliability.problem import CostlyModel, Problem, Supports
from campaign.reliability.space import Marginal, Space

INPUTS, SUPPORTS = 4, 75


def response(z):
    return 3.5 - z.sum(axis=1) / np.sqrt(z.shape[1]) + 0.3 * np.sin(2 * z[:, 0]) * z[:, 1]


def rate(predict, points) -> float:
    """Points a second of CPU, at best of three."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        predict(points)
        seconds.append(time.process_time() - start)
    return len(points) / min(seconds)


def against_openturns(z, y, points) -> float:
    """Both give the mean and the variance, with a Matern 5/2 kernel."""
    import openturns as ot

    ot.TBB.Disable()
    kernel, basis = ot.MaternModel([3.0] * INPUTS, 2.5), ot.ConstantBasisFactory(INPUTS).build()
    fitter = ot.GaussianProcessFitter(z, y[:, None], kernel, basis)
    fitter.setOptimizeParameters(False)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    mean = regression.getResult().getMetaModel()
    variance = ot.GaussianProcessConditionalCovariance(regression.getResult())
    theirs = rate(
        lambda x: (mean(x), variance.getConditionalMarginalVariance(x)), ot.Sample(points)
    )
    process = Process.fit(Kernel("matern52", np.log([3.0] * INPUTS + [1, 0.3, 0.1, 1e-4])), z, y)
    ours = rate(process.predict, points)
    print(f"kriging with variance: {ours:,.0f} points/s; OpenTURNS {theirs:,.0f}")
    return ours / theirs


def against_a_loop(z, y, points) -> float:
    """The loop solves each point's weighted least squares by the normal equations."""
    first, second = np.triu_indices(INPUTS)

    def basis(x):
        return np.column_stack([np.ones(len(x)), x, x[:, first] * x[:, second]])

    def loop(x):
        at_supports, values = basis(z), []
        for point, terms in zip(x, basis(x), strict=True):
            weighted = at_supports.T * (((z - point) ** 2).sum(axis=1) + 1e-5) ** -2
            values.append(terms @ np.linalg.solve(weighted @ at_supports, weighted @ y))
        return values

    surface = MovingLeastSquares(z, y)
    np.testing.assert_allclose(surface.predict(points[:50]), loop(points[:50]), atol=1e-4)
    ours, looped = rate(surface.predict, points), rate(loop, points[:4000])
    print(f"moving least squares: {ours:,.0f} points/s; a loop {looped:,.0f}")
    return ours / looped


def large_round(rng) -> tuple[float, float]:
    """Seconds of CPU and the most megabytes allocated, with no earlier fit to start from."""
    names = tuple(f"x{i}" for i in range(10))
    space = Space(dict.fromkeys(names, Marginal(stats.lognorm(0.3))), np.eye(10))
    model = CostlyModel(names, ("g",))
    z = 1.5 * rng.standard_normal((200, 10))
    supports = {"m": Supports.none(model).plus(z, {"g": (response(z), response(z))})}
    problem = Problem(space, {"m": model}, lambda z: lambda responses: responses["g"])
    start = time.process_time()
    kriging.step(problem, supports, {}, kriging.Options())
    seconds = time.process_time() - start
    tracemalloc.start()
    kriging.step(problem, supports, {}, kriging.Options())
    return seconds, tracemalloc.get_traced_memory()[1] / 1e6


def main() -> int:
    rng = np.random.default_rng(1)
    z, points = 2 * rng.standard_normal((SUPPORTS, INPUTS)), rng.standard_normal((50_000, INPUTS))
    targets = []
    if find_spec("openturns"):
        ratio = against_openturns(z, response(z), points)
        targets.append((f"kriging is {ratio:.1f} times as fast as OpenTURNS (2)", ratio >= 2))
    else:
        print("OpenTURNS is left out: pip install '.[benchmark]'")
    ratio = against_a_loop(z, response(z), points)
    targets.append((f"moving least squares is {ratio:.1f} times a loop (10)", ratio >= 10))
    seconds, megabytes = large_round(rng)
    text = f"a round with 200 runs of 10 inputs: {seconds:.1f} s, {megabytes:.0f} MB (500)"
    targets.append((text, megabytes < 500))
    for text, met in targets:
        print(f"{'met   ' if met else 'MISSED'}  {text}")
    return 0 if all(met for _, met in targets) else 1


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
