"""OpenTURNS' active learning: one run at a time, chosen from a Monte Carlo sample."""

import time

import numpy as np
import openturns as ot
import openturns.experimental as otexp
from reliability_problems import Outcome, space_of

from workers.inputs.expressions import Expression

MOST_RUNS = 160


def active_learning(case, seed: int, seconds: float) -> Outcome:
    """The U criterion in standard normal space, until the bounds on pf span under 20 % of it.

    After `seconds` of CPU it gets no more runs, and has not converged. pf comes from a large
    sample of the last surrogate, so that the small one that it learns on costs no accuracy.
    """
    space, formula = space_of(case), Expression(case["g"])
    size, deadline = len(space.names), time.process_time() + seconds
    inputs, outputs = [], []

    def g(u):
        if inputs and time.process_time() > deadline:
            raise TimeoutError
        inputs.append(np.array(u))
        outputs.append(formula.evaluate(space.to_x(inputs[-1]))[:, None])
        return outputs[-1]

    def fitter():
        kernel, basis = ot.MaternModel([1.0] * size, 2.5), ot.ConstantBasisFactory(size).build()
        return ot.GaussianProcessFitter(np.vstack(inputs), np.vstack(outputs), kernel, basis)

    ot.TBB.Disable()
    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(seed)
    box = ot.JointDistribution([ot.Uniform(-4, 4)] * size)
    g(ot.LHSExperiment(box, max(10, 2 * size)).generate())
    function = ot.PythonFunction(size, 1, func_sample=g)
    vector = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(size)))
    event = ot.ThresholdEvent(vector, ot.LessOrEqual(), 0.0)
    sampling = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
    criterion = otexp.ActiveLearningUFunction(0.0, 2.0)
    method = otexp.ActiveLearningReliabilityAlgorithm(fitter(), sampling, criterion)
    method.setBlockSize(1000)
    method.setMaximumOuterSampling(int(np.clip(0.1 / case["pf"], 4, 40)))  # About 100 failures.
    method.setMaximumCoefficientOfVariation(0.0)
    method.setSimulationAlgorithmSeed(seed)
    method.setMaximumIterations(MOST_RUNS - len(inputs[0]))
    method.setConvergenceCriterion(method.PROBABILITY_UNCERTAINTY)
    method.setConvergenceCriterionThreshold(0.2)
    try:
        method.run()
        result = method.getResult()
        bounds, converged = result.getProbabilityConfidenceInterval(), result.getHasConverged()
        interval, fit = (
            (bounds.getLowerBound()[0], bounds.getUpperBound()[0]),
            result.getGprResult(),
        )
    except (TimeoutError, RuntimeError, TypeError):  # Out of time, or a fit failed.
        (last := fitter()).run()
        (regression := ot.GaussianProcessRegression(last.getResult())).run()
        interval, converged, fit = (np.nan, np.nan), False, regression.getResult()
    sample = ot.LowDiscrepancyExperiment(ot.SobolSequence(), ot.Normal(size), 2**18).generate()
    pf = float(np.mean(np.array(fit.getMetaModel()(sample)) <= 0))
    runs = sum(map(len, inputs))
    return Outcome(case["name"], case["pf"], pf, interval, converged, runs, len(inputs))
