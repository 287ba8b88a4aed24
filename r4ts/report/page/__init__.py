"""`report.html`: one self-contained page. Python works out the figures, and its scripts draw them."""
