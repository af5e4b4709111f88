"""The trials behind docs/health.md. The benchmark prints their figures, and the tests bound them."""
