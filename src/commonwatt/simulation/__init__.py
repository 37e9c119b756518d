"""Runs any design over a community, block by block, and audits it. It names no mechanism."""
