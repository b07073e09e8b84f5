"""The letters of a word, one byte each.

    0 0 0 0 0 a a b     a step along axis aa, backward if b
    0 0 0 0 1 0 a a     the electric field on the link that leaves this site along axis aa
    0 0 0 1 0 r l s     the marker that opens a bilinear: staggered if s, with the flavours
                        l of the conjugate fermion and r of the fermion

A loop is a cyclic word. A bilinear is its marker followed by its path, so that it too is a
cyclic word, and backtracks cancel everywhere except across the marker.
"""

Word = bytes

ELECTRIC = 8
MARKER = 16
STAGGERED = 1
LEFT_FLAVOR = 2
RIGHT_FLAVOR = 4

LONGEST_WORD = 250
"""The most letters in a word that is kept or asked for."""
