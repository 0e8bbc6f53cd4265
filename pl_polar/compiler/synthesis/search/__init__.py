"""The private helpers of ``strategies/search.py``. See docs/mathematics/search.md."""
