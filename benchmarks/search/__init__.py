"""How many simulations each solver needs, and what the search itself costs."""
