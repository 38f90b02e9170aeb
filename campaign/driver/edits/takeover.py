"""Put an edited study into its campaign, with all that still holds."""

from campaign.driver.edits import states
from campaign.driver.edits.history import History
from campaign.driver.edits.runs import Inheritance
from campaign.driver.loop import Driver
from campaign.study.model import Model

_REMEDIES = ("executable", "timeout", "retries", "ranks", "threads")
"""Settings that are no part of a run's key, and may be what a failed run lacked."""


def take_over(driver: Driver, history: History, new_runs: bool) -> None:
    earlier, short, mended = dict(driver.state.analyses), set(), False
    driver.absorb()
    for model in (model for model in driver.study.used_models() if not model.inline):
        inheritance, last = Inheritance(history, model).take(driver), history.predecessor(model)
        short |= {model.label} if inheritance.lost else set()
        if last and last.signature != model.signature:
            for line in inheritance.lines():
                driver.progress.say(line)
        if last and last.stored_as == model.stored_as:
            mended |= _remedies(last) != _remedies(model)
    driver.reconcile()
    if history.last:
        states.carry(driver, earlier, history.last, short)
    if mended and new_runs and (count := driver.retry()):
        driver.progress.say(f"Failed runs to make again with the new settings: {count}")


def _remedies(model: Model) -> list[object]:
    return [getattr(model.solver, name, None) for name in _REMEDIES]
