"""The figures and tables of L. G. Yaffe, arXiv:2601.20150, made again."""
