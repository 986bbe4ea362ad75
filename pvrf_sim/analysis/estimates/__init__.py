"""What is computed from a cohort: classical tables, and each method's fits."""
