"""The HTML report of a trial, and the call that joins an analysis to it."""
