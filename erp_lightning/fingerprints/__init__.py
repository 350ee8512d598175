"""Hashes of the code that decides a result, so that changed code never reuses an old one."""
