"""Finding the fetal heart among leads and sources, and telling it from noise and the mother."""
