"""Choose the "auto" values by leave-one-out error."""

from skmls.tuning.search import Choice, choose

__all__ = ["Choice", "choose"]
