"""Choose the "auto" values for the least estimated error at new points. Start at `search`."""

from skmls.tuning.search import Choice, choose

__all__ = ["Choice", "choose"]
