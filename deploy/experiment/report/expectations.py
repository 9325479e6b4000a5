"""`--expect`: bounds that a run's figures must keep."""

import re
from dataclasses import dataclass
from typing import Self

from deploy.experiment.report.measures import FunctionSummary, Summary
from leafward.errors import InputError
from leafward.model import Scenario
from leafward.plurals import count
from leafward.scenario.mistakes import suggest

_FORM = re.compile(
    r"(?:(?P<function>.+):)?\s*(?P<figure>mean|p50|p95|p99|failed)\s*<"
    r"\s*(?P<bound>[0-9]+\.?[0-9]*|\.[0-9]+)\s*(?P<unit>ms|%)?\s*"
)


@dataclass(frozen=True)
class Expectation:
    text: str
    function: str | None
    figure: str
    bound: float

    @classmethod
    def parse(cls, text: str, scenario: Scenario) -> Self:
        found = _FORM.fullmatch(text)
        if not found or (found["figure"] == "failed") != (found["unit"] == "%"):
            raise InputError(
                f"--expect cannot read {text!r}: write mean, p50, p95 or p99 in ms, as in "
                "'p99<200', or 'failed<1%', for all calls or as 'FUNCTION:p99<200'"
            )
        function, known = found["function"], [each.name for each in scenario.functions]
        if function is not None and function not in known:
            raise InputError(
                f"--expect {text!r}: there is no function {function!r}. {suggest(function, known)}"
            )
        return cls(text, function, found["figure"], float(found["bound"]))

    def judge(self, summary: Summary) -> tuple[bool, str]:
        """Whether it holds, and what was found. With no call to measure it does not."""
        of: Summary | FunctionSummary | None = (
            summary if self.function is None else summary.functions.get(self.function)
        )
        if of is None or not of.requests.planned:
            return False, "no call was made"
        failed, planned = of.requests.failed, of.requests.planned
        failures = f"{failed:,} of {count(planned, 'call')} failed"
        if self.figure == "failed":
            return 100 * failed < self.bound * planned, f"{failures} ({failed / planned:.2%})"
        if (ms := getattr(of.latency_ms, self.figure)) is None:
            return False, "no call succeeded"
        return ms < self.bound, f"{ms:,} ms" + f", leaving out that {failures}" * bool(failed)
