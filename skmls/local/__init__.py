"""The fit in one window: weights, polynomial terms, the penalty and the linear solve.

A *site* is a distinct training point, and a *window* holds the sites that have weight for a query.
"The paper" is S. Nenov, arXiv:1609.05313, whose notation is explained in docs/mathematics.md.
"""
