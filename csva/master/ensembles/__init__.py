"""Ensembles on disk: the file, its lock and its journal, and merging."""
