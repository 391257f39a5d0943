"""What can go wrong between a client and the service."""

from bedside.errors import BedsideError
from bedside.protocol import Problem


class ServiceError(BedsideError):
    """The service refused. `status` is the HTTP status, and `problem` is the answer, with its `detail`."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.problem = problem
        self.status = problem.status

    def __str__(self) -> str:
        return f"{self.problem.detail} ({self.status} {self.problem.title})"


class UnreachableError(BedsideError):
    """No answer came. The request may have taken effect all the same."""


class DeliveryError(BedsideError):
    """A sender and the service disagree about what is stored, and resending cannot mend it."""
