"""The HTML reports, and the call that joins the analysis of a trial to its own."""
