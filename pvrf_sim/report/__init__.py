"""The HTML reports, and ``analyze_trial``, which analyses a trial and writes its report."""
