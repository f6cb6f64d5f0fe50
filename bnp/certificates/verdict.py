"""What `bnp.verify` returns, and how its checks report to it."""

from collections.abc import Callable
from dataclasses import dataclass, field

from bnp.result import short_repr


@dataclass(frozen=True, kw_only=True, repr=False)
class Verdict:
    """What became of a result's claims. It is true if `ok`, and prints as a report.

    Attributes
    ----------
    checked, failed, unchecked
        A line for each claim that holds, that does not, and that could not be checked. Each starts
        with its subject and a colon, as in "objective: ...".
    interrupted
        Whether Ctrl-C cut the checks short.
    problem
        What the claims are about: K, M, the kind of centre, the metric and the rules.
    """

    checked: tuple[str, ...]
    failed: tuple[str, ...]
    unchecked: tuple[str, ...]
    interrupted: bool = False
    problem: str = ""

    @property
    def ok(self) -> bool:
        """Whether all that the result claims was checked, and holds."""
        return not (self.failed or self.unchecked or self.interrupted)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return short_repr(self, ok=self.ok, failed=self.failed, unchecked=self.unchecked)

    def __str__(self) -> str:
        marks = {"ok": self.checked, "FAILED": self.failed, "not checked": self.unchecked}
        width = max((len(mark) for mark, lines in marks.items() if lines), default=0)
        report = [f"{mark:{width}}  {line}" for mark, lines in marks.items() for line in lines]
        ending = (
            "Rejected." if self.failed else "Not verified: nothing failed, but not all was checked."
        )
        heading = [f"Problem: {self.problem}", ""] if self.problem else []
        return "\n".join([*heading, *report, "", "Verified." if self.ok else ending])


class Failed(Exception):
    """A claim is false, or its proof does not stand."""


class Unchecked(Exception):
    """A claim could be neither confirmed nor refuted."""


@dataclass
class Findings:
    """A verdict in the making."""

    checked: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)

    def check(self, subject: str, check: Callable[[], str]) -> bool:
        """Run a check, which says what holds or else raises. Returns whether it held."""
        try:
            self.checked.append(f"{subject}: {check()}")
        except Failed as fault:
            self.failed.append(f"{subject}: {fault}")
        except Unchecked as reason:
            self.unchecked.append(f"{subject}: {reason}")
        else:
            return True
        return False

    def verdict(self, problem: str, interrupted: bool) -> Verdict:
        return Verdict(
            checked=tuple(self.checked),
            failed=tuple(self.failed),
            unchecked=tuple(self.unchecked),
            interrupted=interrupted,
            problem=problem,
        )


def require(holds: object, fault: str) -> None:
    if not holds:
        raise Failed(fault)
