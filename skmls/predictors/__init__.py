"""The closed forms that a fitted ensemble consists of. They predict, and never learn.

Each is a frozen dataclass of arrays and numbers, and these fields are all that is saved. Every
constant that decides a prediction is such a field, so the learners in `skmls.ensemble` can change
without changing a saved model. Whatever only saves time is a cached property, built on first use.
"""
