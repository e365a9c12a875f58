"""The learners. Each returns a predictor, and its predictions of rows that were left out."""
