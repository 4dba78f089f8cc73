"""Our GAM beside statsmodels', on the models that both can fit.

Ours stays because statsmodels has no tensor products, no scaled-t, GEV or penalised ordered-logit errors, and no REML
choice of smoothness. Its splines, penalty and smoothness criterion all differ from ours, so the curves agree closely
but not exactly.
"""

import math

import numpy as np
from scipy import special
from statsmodels.gam.api import BSplines, GLMGam
from statsmodels.miscmodels.ordinal_model import OrderedModel

from feedercast_exporter.papers.peaks.families import Gaussian, OrderedLogit
from feedercast_exporter.papers.peaks.gam import spline
from feedercast_exporter.papers.peaks.smoothing import fit_smooth

ROWS = 800
TERMS = (spline("temperature", 20), spline("peak_before", 20))
X = np.random.default_rng(0).random((ROWS, 2))
DESIGN = np.hstack([term.columns(x, x) for term, x in zip(TERMS, X.T, strict=True)]).astype(np.float32)


def test_two_smooth_terms_agree_with_glmgam():
    target = np.sin(2 * np.pi * X[:, 0]) + X[:, 1] ** 2 + np.random.default_rng(1).normal(0, 0.3, ROWS)
    ours = fit_smooth(TERMS, DESIGN, target, Gaussian(), math.inf)
    splines, strengths = BSplines(X, df=[20, 20], degree=[3, 3]), 10.0 ** np.arange(-3, 2)
    fits = [GLMGam(target, np.ones(ROWS), splines, alpha=[a, b]).fit() for a in strengths for b in strengths]
    theirs = min(fits, key=lambda fit: fit.gcv)
    unsmoothed = GLMGam(target, np.ones(ROWS), splines, alpha=[0, 0]).fit()
    assert np.std(ours.intercept + DESIGN @ ours.weights - theirs.fittedvalues) < 0.02
    assert np.std(unsmoothed.fittedvalues - theirs.fittedvalues) > 0.04  # so a fit with no penalty would fail
    assert abs(ours.family.scale - theirs.scale**0.5) < 0.005


def test_the_peaks_time_agrees_with_an_ordered_logit():
    latent = 3 * X[:, 0] - 2 * X[:, 1] + np.random.default_rng(2).logistic(size=ROWS)
    slots = np.searchsorted([-1, 0, 1, 2], latent)
    ours = fit_smooth(TERMS, DESIGN, slots.astype(float), OrderedLogit(np.zeros(4)), math.inf)
    no_earlier = special.expit((ours.intercept + DESIGN @ ours.weights)[:, None] - ours.family.cuts)
    theirs = OrderedModel(slots, X, distr="logit").fit(method="bfgs", disp=False).predict(which="cumprob")
    assert np.abs(no_earlier - (1 - theirs[:, :-1])).mean() < 0.015
