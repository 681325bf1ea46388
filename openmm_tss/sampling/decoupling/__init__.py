"""A ladder along which one molecule is switched off, free in a liquid or restrained in a site."""
