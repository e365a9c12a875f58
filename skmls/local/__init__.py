"""The fit in one window: weights, polynomial terms, the penalty and the linear solve."""
