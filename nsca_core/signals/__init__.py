"""Operations on signals that know nothing of hearts."""
