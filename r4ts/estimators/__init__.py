"""Estimators with labels and scikit-learn's conventions. A scan never imports them."""
