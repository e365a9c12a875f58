"""The hot loops of large jobs, in numba. Each has a twin in NumPy that it is tested against.

Importing any module here but `state` imports numba, so the engines do that only once a job is
large enough. These modules import nothing from the rest of the package: their own sources then
decide all that is compiled, and are the key of its cache.
"""
