"""The figures of studies, and the style that all figures share. It computes nothing."""
