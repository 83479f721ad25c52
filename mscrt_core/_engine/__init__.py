"""The running of tests: chain, scores, p-values, workers and the resume file."""
