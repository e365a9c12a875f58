"""The engine for any data: a tree finds each window's rows."""
