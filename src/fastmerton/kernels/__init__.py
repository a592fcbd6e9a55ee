"""Compiled loops over plain arrays. They check nothing and know no pandas."""
