"""The models. Each defines one tail probability, and gets it three ways."""
