"""An unsteady run with an accuracy that ends once its flow has settled."""

from nssim.simulation.output.schedules import Writer
from nssim.simulation.runs.adaptive_unsteady import AdaptiveUnsteadyRun
from nssim.simulation.settling import SettlingWatch
from nssim.simulation.time_rounds.targets import Targets

_PILOT_ACCURACY = 1e-2
"""A pilot has to settle only to this accuracy, or to the run's if that is looser."""
_FIRST_STAGE, _LATER_STAGE = 1.25, 1.5
"""A stage ends at this multiple of the time at which a pilot settled, or the last stage ended."""


class StagedRun(AdaptiveUnsteadyRun):
    """A run with an accuracy and `time.until = "settled"`.

    Rounds need a fixed end, so the run goes on in stages, each with an end and rounds of its own.
    """

    _watch: SettlingWatch

    def writers(self) -> list[Writer]:
        return [*super().writers(), Writer(lambda: self.finished, self._end_stage)]

    def _begin_round(self, targets: Targets) -> None:
        self._watch.forget()
        super()._begin_round(targets)

    def _after_step(self) -> None:
        self._sample_for_settling(self._watch)
        if self._has_pilot_settled():
            self._begin_stage(_FIRST_STAGE)
        else:
            super()._after_step()

    def _has_pilot_settled(self) -> bool:
        """Whether a pilot has all but settled. That counts only before the first stage."""
        watch = self._watch
        if self.recording or watch.memory.stage_end or not watch.is_due:
            return False
        return watch.has_settled(max(watch.accuracy, _PILOT_ACCURACY))

    def _begin_stage(self, factor: float) -> None:
        self._watch.memory.stage_end = end = min(factor * self.controller.time, self._watch.end)
        self._timing = self._timing._replace(end=end)
        self._begin_rounds()

    def _end_stage(self) -> None:
        if self._watch.has_settled(self._watch.accuracy):
            self._reopen()
        elif self._timing.end < self._watch.end:
            self.outputs.sync(final=False)
            self._origin = self._origin_here(self.outputs.counts, {})
            self._begin_stage(_LATER_STAGE)
