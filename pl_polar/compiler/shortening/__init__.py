"""The best circuit within a budget of CNOTs. See docs/mathematics/shortening.md."""
