"""Answers a question about means, each by the solver or from paths."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from abcli.diagnosis.flaws import Flaw
from abcli.errors import SettingError
from abcli.expressions.tree import Expression, Name
from abcli.methods.answers.means import MULTILEVEL, PDE, Asked, Mean, Means, Source
from abcli.methods.batches import Batch, batches
from abcli.methods.paths import means as paths
from abcli.methods.paths.quick_sample import QuickSample, probes
from abcli.methods.paths.simulation import Simulation, Simulator
from abcli.methods.pde import means as pde
from abcli.methods.pde.diffusion import Unsolvable
from abcli.methods.pde.refinement import NODE_STEP, Budget
from abcli.methods.questions import AUTO, MeansQuestion
from abcli.model.sde import Model
from abcli.outputs.text import joined
from abcli.problem.keys import Tolerance
from abcli.problem.settings import Settings

_FIRST_TO_CHOOSE = 4  # of the engines. Those before it had multilevel alone, set by set
_ROUGHLY = Tolerance(1.0, percent=True)
_BRIEF = 4e6  # node-steps that the solver may take even where paths would take fewer


def _is_recent(question: MeansQuestion, simulator: Simulator) -> bool:
    return min(question.settings.stored_by, simulator.scheduler.begun_by) >= _FIRST_TO_CHOOSE


def _method(question: MeansQuestion, simulator: Simulator) -> str:
    return (
        MULTILEVEL
        if question.method == AUTO and not _is_recent(question, simulator)
        else question.method
    )


def _batches(question: MeansQuestion, may_share: bool = True) -> list[Batch]:
    asked = question.observables, question.tolerance, question.max_work
    return list(batches(question.settings, *asked, may_share, question.by_row))


def groups(question: MeansQuestion) -> list[list[Model]]:
    """Return the sets that share each solve or set of paths."""
    return [[*dict.fromkeys(m for m, _ in own.owners.values())] for own in _batches(question)]


def _for_the_solver(batch: Batch, method: str) -> list[str]:
    """Return the names of the observables that the solver is to try."""
    if method != AUTO or "schemes" not in batch.settings.left_open:
        return list(batch.observables) * (method == PDE)
    found = []
    for name in batch.observables:
        try:
            pde.check(batch.only([name]))
        except Unsolvable:
            continue
        found.append(name)
    return found


def _first_batch(settings: Settings, observables: Mapping[str, Expression]) -> Batch:
    observables = observables or {settings.states[0]: Name(settings.states[0])}
    return next(batches(settings.with_schemes_open(), observables, _ROUGHLY, 0))


def can_be_solved(settings: Settings) -> bool:
    """Say whether the form of the equation is one that the solver takes."""
    return bool(_for_the_solver(_first_batch(settings, {}), AUTO))


def witness(settings: Settings) -> Simulation:
    """Return a run like the quick sample, which is all of a solver's work that is known ahead."""
    return paths.first_trial([_first_batch(settings, {})])


def plan_for_the_solver(
    settings: Settings, observables: Mapping[str, Expression]
) -> list[Simulation]:
    try:
        pde.check(_first_batch(settings, observables))
    except Unsolvable as error:
        raise SettingError("method", f"the solver cannot answer, since {error.flaw}") from None
    return [witness(settings)]


def plan(question: MeansQuestion) -> list[Simulation]:
    if question.method == PDE:
        return plan_for_the_solver(question.settings, question.observables)
    return [paths.first_trial(_batches(question))]


def _at_each_time(question: MeansQuestion, batch: Batch) -> Iterator[Batch]:
    shares = batch.shares * len(question.times)
    return (replace(batch, settings=batch.settings.until(t), shares=shares) for t in question.times)


def forecast(question: MeansQuestion, simulator: Simulator) -> float:
    method, total = _method(question, simulator), 0.0
    for batch in _batches(question, _is_recent(question, simulator)):
        solved = _for_the_solver(batch, method)
        total += NODE_STEP * pde.USUAL_WORK * bool(solved)
        if rest := [name for name in batch.observables if name not in solved]:
            timed = _at_each_time(question, batch.only(rest))
            total += sum(paths.forecast(own, method, simulator) for own in timed)
    return total


def _at_end(found: Mapping[str, Sequence[Mean]]) -> dict[str, tuple[float, float]]:
    last = {name: own[-1] for name, own in found.items() if not own[-1].flaw}
    return {name: (own.value, own.bias) for name, own in last.items() if own.value is not None}


def _solved(
    batch: Batch, times: Sequence[float], method: str, simulator: Simulator
) -> tuple[dict[str, list[Mean]], int, int]:
    """Return the solver's means by name and time, flagged unless a sample of paths agrees.

    The path-steps and the node-steps that this took come with them.
    """
    extra = probes(batch)
    sample = QuickSample(replace(batch, observables={**batch.observables, **extra}), simulator)
    rival = max(NODE_STEP * _BRIEF, len(times) * sample.foreseen_steps())
    budget = Budget((batch.limit if method == PDE else min(batch.limit, rival)) / NODE_STEP)
    try:
        found = pde.solved_means(
            batch, [t - batch.settings.start_time for t in times], extra, budget
        )
    except Unsolvable as error:
        blank = Mean(
            None, 0.0, float("inf"), None, error.flaw, Source(PDE, PDE, budget.spent), "", []
        )
        return {name: [blank] * len(times) for name in batch.observables}, sample.work, budget.spent
    for name, flaw in sample.objections(_at_end(found)).items():
        found[name] = [replace(own, flaw=own.flaw or flaw) for own in found[name]]
    return {name: found[name] for name in batch.observables}, sample.work, budget.spent


def answer(question: MeansQuestion, simulator: Simulator) -> Means:
    settings, is_recent = question.settings, _is_recent(question, simulator)
    method, means, left = _method(question, simulator), dict[Asked, Mean](), list[Batch]()
    notes, warnings, path_steps, node_steps = list[str](), list[str](), 0, 0
    every = _batches(question, is_recent)
    simulator.scheduler.divide(len(every) * len(question.times))
    for batch in every:
        rest = dict(batch.observables)
        if names := _for_the_solver(batch, method):
            found, checking, solving = _solved(batch.only(names), question.times, method, simulator)
            path_steps, node_steps = path_steps + checking, node_steps + solving
            for name, own in found.items():
                model, observable = batch.owners[name]
                if method == AUTO and (flaw := next((m.flaw for m in own if m.flaw), None)):
                    subject = joined(observable, settings.name_of(model))
                    notes.append(f"{subject}: paths answer, since for the solver {flaw.reason}.")
                    continue
                del rest[name]
                means |= {
                    Asked(model, observable, t): m for t, m in zip(question.times, own, strict=True)
                }
        left += _at_each_time(question, batch.only(rest)) if rest else ()
        simulator.scheduler.finish_parts(0 if rest else len(question.times))
    sampled = paths.sampled_means(left, method, question.most_work, is_recent, simulator)
    for batch, result in zip(left, sampled, strict=True):
        t, path_steps = batch.settings.equation.end_time, path_steps + result.work
        means |= {Asked(*batch.owners[name], t): mean for name, mean in result.means.items()}
        label = settings.name_of(next(iter(batch.owners.values()))[0])
        warnings += [joined(label, text) for text in result.warnings]
    rows = (
        Asked(model, name, t)
        for model in settings.models
        for name in question.observables
        for t in question.times
    )
    return Means({row: means[row] for row in rows}, method, path_steps, node_steps, notes, warnings)


def objection_of_paths(
    settings: Settings, formulas: Mapping[str, Expression], max_work: int, simulator: Simulator
) -> Flaw | None:
    """Return what a sample of paths has against the solver, on the one model of these settings."""
    batch = Batch(settings, formulas, {}, _ROUGHLY, max_work, 1.0)
    extra, limit = probes(batch), Budget(min(_BRIEF, max_work / NODE_STEP))
    try:
        found = pde.solved_means(batch, [settings.end_time], extra, limit)
    except Unsolvable as error:
        return error.flaw
    sample = QuickSample(replace(batch, observables={**formulas, **extra}), simulator)
    return next(iter(sample.objections(_at_end(found)).values()), None)
