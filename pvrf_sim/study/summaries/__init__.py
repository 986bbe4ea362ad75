"""Performance measures over replications, with their Monte Carlo errors."""
