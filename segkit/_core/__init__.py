"""The types and checks that every other part speaks. Imports none of them."""
