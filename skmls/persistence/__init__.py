"""How a fitted ensemble is saved, and how those of earlier formats are loaded."""
