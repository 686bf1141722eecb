"""The studies, one to a file: what each measures, its table and what its figure shows."""

from abcli.studies import (
    barrier,
    boundary,
    convergence,
    estimate,
    fit,
    paths,
    pathwise,
    precision,
    stationary,
    statistics,
)

STUDIES = {
    study.name: study
    for study in (
        paths.PATHS,
        boundary.BOUNDARY,
        convergence.CONVERGENCE,
        barrier.BARRIER,
        pathwise.PATHWISE,
        statistics.STATISTICS,
        precision.PRECISION,
        estimate.ESTIMATE,
        stationary.STATIONARY,
        fit.FIT,
    )
}
