"""Operations on traces."""
